"""What leaving out a catalogue's self-pairs takes from the covariance that probes measure.

Probes see the whole pseudo-spectrum Q, and the estimator is Q − D with D = Σ |w f|² / (4π n) for a
field of n components. Its covariance is lower by Cov(D, Q) + Cov(Q, D) − Cov(D, D). That is about
the number of modes in a band over that of the points, so the masks can count as uniform in it:

    Cov(D_a, Q^cd) = (2 / n) Σ_x [s₂ S^xc S^xd + s₃ (S^xc N^xd + N^xc S^xd) + s₄ N^xc N^xd],

over the components x of a. S and N are the pseudo-spectra of the signal and the noise,
s₂ = Σw² / (Σw)², s₃ = Σwv / (Σw Σv) and s₄ = Σv² / (Σv)².
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ....common import Array
from ...workspace import Workspace
from ..contractions import Contractions


class SelfPairs:
    def __init__(
        self, workspace: Workspace, contractions: Contractions, first: Mapping[str, int], lmax: int
    ) -> None:
        """`first` numbers each field's first component. The probes see the signal up to `lmax`."""
        fields, n_bands = workspace.fields, len(workspace.bands)
        places = {name: slice(start, start + fields[name].size) for name, start in first.items()}
        size = max(place.stop for place in places.values())
        found = {n: s.coincidences for n in first if (s := fields[n].off_grid) and s.coincidences}
        self.is_needed = bool(found)
        self._owns = np.zeros((len(found), size, size))  # [catalogue, a, b]: whether Q^ab has its D
        self._with_q = np.zeros((len(found), size, size, n_bands))  # [catalogue, c, d, q]
        self._with_d = np.zeros((len(found), len(found)))
        for i, (a, sums) in enumerate(found.items()):
            count = fields[a].size
            signal, noise = np.zeros((2, count, size, n_bands))  # [x, c, q]
            for c in (c for c in first if workspace.moment(a, c)):
                pseudo = workspace.moment(a, c) * contractions.power(a, c)
                signal[:, places[c]] = workspace.kernels.band_average(pseudo)
            noise[:, places[a]] = np.eye(count)[:, :, None] * sums.v / (4 * np.pi)
            mixed = sums.wv / (sums.w * sums.v)
            shares = np.array([[sums.ww / sums.w**2, mixed], [mixed, sums.vv / sums.v**2]])
            both = np.array([signal, noise])
            self._with_q[i] = 2 / count * np.einsum("st,sxcq,txdq->cdq", shares, both, both)
            self._with_d[i, i] = 2 / count * sums.vv / (4 * np.pi) ** 2
            self._owns[i, places[a], places[a]] = np.eye(count)
        for (i, a), (j, b) in product(enumerate(found), repeat=2):
            if overlap := workspace.moment(a, b):
                power = contractions.power(a, b)[..., : lmax + 1]
                squares = np.mean(power**2, axis=(0, 1)) @ (2 * np.arange(power.shape[-1]) + 1)
                weights = found[a].ww / found[a].w * found[b].ww / found[b].w
                self._with_d[i, j] += 2 * weights * overlap * squares / (4 * np.pi) ** 2

    def change(self, sources: Array, band: int) -> Array:
        """[(a, b), (c, d), q] for the column of a band. `sources` are (2, n_sources)."""
        owns, with_q = self._owns[:, *sources], self._with_q[:, *sources]
        constant = owns.T @ (self._with_d @ owns - with_q[..., band])
        return constant[..., None] - np.einsum("isq,it->stq", with_q, owns)
