"""The Gaussian covariance without approximation, by probing.

Let S^ac be the covariance of the masked harmonic coefficients of components a and c, and B_q the
diagonal matrix of each mode's weight in band q. By Wick's theorem, coupled bandpowers have

    Cov(C^ab_q, C^cd_p) = T[c, a, d, b, q] + T[d, a, c, b, q],                              (1)
    T[c, a, d, b, q] = Tr[B_q S^ac B_p S^db].                                               (2)

If a probe z has ⟨z z†⟩ = B_p, the binned cross-spectrum of S^ac z and S^bd z estimates (2) for
every q at once: a whole column p of the matrix. With D the decoupling, the result is D Cov Dᵀ.

`probes` makes z and S z on a `grid`, with the `removal` of templates; `control` takes out the
scatter that the NKA can predict; `columns` turns traces into (1) and decouples; `probe_sampler`
averages; `probing` decides how many probes to run, and `exact` and `auto` in which bands.

Axes: a, b, c, d number the *components* through the fields (one per spin-0 field; E, then B), q is
the band of a row and p the probed band. A *source* is a coupled spectrum (a, b) that some point of
the data vector draws on. `components` numbers both.
"""
