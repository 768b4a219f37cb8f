"""The super-sample and connected terms, in the Limber approximation and for all blocks at once.

With q the radial kernels, and u = w_a w_b and v = w_c w_d the products of the masks:

    W_L = (2L + 1) C_L(u, v) / (∫u ∫v)        σ²_B(χ) = Σ_L W_L P_linear((L + ½) / χ) / χ²     (1)
    super-sample = ∫ dχ σ²_B(χ) A_ab(ℓ, χ) A_cd(ℓ', χ) / χ⁴                                    (2)
    A_ab = q_a q_b (R − (b_a + b_b) P)        at k = (ℓ + ½) / χ                               (3)
    connected = ∫ dχ q_a q_b q_c q_d T(k, k') / χ⁶ × ∫uv / (∫u ∫v)                             (4)

R is the response of the power spectrum to a long mode and T the trispectrum. The counter term in
(3) is there because a density is measured against the survey's own mean; b is 0 for other kernels.
This is the recipe of CCL (Krause & Eifler 2017). Both sides then pass through the windows.

`tables` holds the inputs, `footprints` computes what depends on the masks, and `terms` integrates.
"""
