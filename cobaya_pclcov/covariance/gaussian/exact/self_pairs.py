"""What leaving out the self-pairs of catalogues takes from the covariance that probes measure.

Probes see the whole pseudo-spectrum Q^ab, and the estimator is Q − D. For fields of n components,
D^ab = Σ (w f)_a · (w f)_b / (4π n), over the rows that both have. The covariance is lower by
Cov(D, Q) + Cov(Q, D) − Cov(D, D). That is about the number of modes in a band over that of the
points, so the masks can count as uniform in it:

    Cov(D^ab, Q^cd) = (1 / n) Σ_x Σ_uu′ s_uu′ (P_u^xc P_u′^xd + P_u^xd P_u′^xc),

over the components x. A *leg* u of a is its weights, with the pseudo-spectra P of the signal; or a
noise that it has or shares, with its flat P. The legs u′ are those of b, and s = Σuu′ / (Σu Σu′).
Two catalogues of shapes have a second D, in EB and BE: the same, with one of them *turned* by 45°.
"""

from collections.abc import Mapping
from itertools import combinations_with_replacement, product

import numpy as np

from ....common import Array
from ...fields import Pair
from ...workspace import Workspace
from ..contractions import Contractions

_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


class SelfPairs:
    def __init__(
        self, workspace: Workspace, contractions: Contractions, first: Mapping[str, int], lmax: int
    ) -> None:
        """`first` numbers each field's first component. The probes see the signal up to `lmax`."""
        self._workspace, self._contractions, self._lmax = workspace, contractions, lmax
        fields, n_bands = workspace.fields, len(workspace.bands)
        self._places = {n: slice(start, start + fields[n].size) for n, start in first.items()}
        size = self._size = max(place.stop for place in self._places.values())
        names = [name for name in first if (own := fields[name].off_grid) and own.coincidences]
        pairs = [
            pair for pair in combinations_with_replacement(names, 2) if workspace.noises(*pair)
        ]
        terms = [(pair, False) for pair in pairs]
        terms += [((a, b), True) for a, b in pairs if a != b and fields[a].spin]
        self.is_needed = bool(terms)
        self._owns = np.zeros((len(terms), size, size))  # [term, a, b]: the factor of D in Q^ab
        self._with_q = np.zeros((len(terms), size, size, n_bands))  # [term, c, d, q]
        legs, products = {name: self._legs(name) for name in names}, workspace.products
        for i, ((a, b), is_turned) in enumerate(terms):
            mixing = _TURN if is_turned else np.eye(fields[a].size)
            self._owns[i, self._places[a], self._places[b]] = mixing
            self._owns[i, self._places[b], self._places[a]] = mixing.T
            shares = [[products.coinciding(u, v) for v in legs[b]] for u in legs[a]]
            both = (np.array(list(legs[name].values())) for name in (a, b))
            half = np.einsum("st,xy,sxcq,tydq->cdq", shares, mixing, *both, optimize=True)
            self._with_q[i] = (half + half.transpose(1, 0, 2)) / len(mixing)
        self._spectra = {pair: self._weighted(*pair) for pair in product(names, repeat=2)}
        self._of_masks = {pair: self._of_mask(*pair) for pair in product(names, repeat=2)}
        self._with_d = np.zeros((len(terms), len(terms)))
        for (i, (one, is_turned)), (j, (other, also)) in product(enumerate(terms), repeat=2):
            if is_turned == also:
                straight, crossed = self._between(one, other), self._between(one, other[::-1])
                self._with_d[i, j] = straight - crossed if is_turned else straight + crossed

    def change(self, sources: Array, band: int) -> Array:
        """[(a, b), (c, d), q] for the column of a band. `sources` are (2, n_sources)."""
        owns, with_q = self._owns[:, *sources], self._with_q[:, *sources]
        constant = owns.T @ (self._with_d @ owns - with_q[..., band])
        return constant[..., None] - np.einsum("isq,it->stq", with_q, owns)

    def _legs(self, a: str) -> dict[str, Array]:
        """P_u / Σu, [x, c, q], by the key of u."""
        workspace, field = self._workspace, self._workspace.fields[a]
        shape, total = (
            (field.size, self._size, len(workspace.bands)),
            4 * np.pi * workspace.moment(a),
        )
        legs = {field.mask_digest: np.zeros(shape)}
        for c, place in self._places.items():
            if overlap := workspace.moment(a, c):
                pseudo = workspace.kernels.band_average(overlap * self._contractions.power(a, c))
                legs[field.mask_digest][:, place] += pseudo / total
            for noise in workspace.noises(a, c):
                flat = np.eye(field.size)[:, :, None] / (4 * np.pi)
                legs.setdefault(noise.product[0], np.zeros(shape))[:, place] += flat
        return legs

    def _between(self, first: Pair, second: Pair) -> float:
        """The part of Cov(D^ab, D^cd) that joins a to c and b to d: of the noise, and of the signal
        at different points."""
        workspace, (a, b), (c, d), total = self._workspace, first, second, 0.0
        for one, other in product(workspace.noises(a, c), workspace.noises(b, d)):
            both = workspace.products.coinciding(one.product[0], other.product[0])
            total += both / workspace.fields[a].size / (4 * np.pi) ** 2
        if weights := self._of_masks[a, b] * self._of_masks[c, d]:
            total += weights * (self._spectra[a, c] @ self._spectra[b, d])
        return total

    def _of_mask(self, a: str, b: str) -> float:
        workspace = self._workspace
        return workspace.mask_self_pairs(a, b) / np.sqrt(workspace.moment(a) * workspace.moment(b))

    def _weighted(self, a: str, c: str) -> Array:
        """Such that the product of two is the mean over components of a sum over the modes."""
        overlap, fields = self._workspace.moment(a, c), self._workspace.fields
        size, ells = (
            fields[a].size * fields[c].size,
            self._workspace.geometry.ells[: self._lmax + 1],
        )
        if not overlap:
            return np.zeros(size * len(ells))
        weights = np.sqrt(overlap * (2 * ells + 1) / size) / (4 * np.pi)
        return (self._contractions.power(a, c)[..., : self._lmax + 1] * weights).ravel()
