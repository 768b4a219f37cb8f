"""The coupling coefficients of the sphere (the paper's Ξ), by quadrature instead of 3j symbols.

With ξ(μ) = Σ (2L+1) W_L P_L(μ) / 4π, each kernel is ½ ∫ dμ ξ d^ℓ d^ℓ'. That separates in ℓ and ℓ',
so multipoles are binned first and no ℓ × ℓ' matrix is formed.
"""

from collections.abc import Sequence

import numpy as np

from ...common import Array
from ...parallel.workers import matrix_product
from ..bands import Bands
from ..memo import Memo
from . import wigner
from .base import Kernels, Keyed, Kind


class SphereKernels(Kernels):
    def __init__(self, lmax: int, bands: Bands, mu: Array, weights: Array) -> None:
        """`mu` and `weights` are the quadrature on which the correlation functions are given."""
        self._lmax, self._mu, self._weights = lmax, mu, weights
        self._modes = 2.0 * np.arange(lmax + 1) + 1
        self._band = bands.index(np.arange(lmax + 1))
        self._edges = bands.edges.astype(int)
        self._mean = 1 / np.diff(bands.edges)[self._band]
        self._one = Keyed(None, np.ones(lmax + 1))
        self._memo = Memo(megabytes=max(200, lmax / 6))

    def per_band(self, xi: Keyed, kind: Kind) -> Array:
        return self.term(xi, kind, self._one, Keyed("modes", self._modes / self._mean))

    def per_ell(self, xi: Keyed, kind: Kind) -> Array:
        def compute() -> Array:
            rows = self._binned(kind, self._one) * self._weigh(xi)
            return wigner.project(kind, self._mu, rows, self._lmax) * self._modes

        return self._memo.get(("per ℓ", xi.key, kind), compute)

    def cells(self, spectra: Array, *, as_paper: bool = False) -> Array:
        return spectra

    def band_average(self, cells: Array) -> Array:
        return np.add.reduceat((cells * self._mean)[..., : self._edges[-1]], self._edges[:-1], -1)

    def couple(self, xi: Keyed, kind: Kind, spectrum: Array) -> Array:
        correlation = wigner.series(kind, self._mu, self._modes[None] * spectrum)[0]
        return wigner.project(kind, self._mu, correlation * self._weigh(xi), self._lmax)

    def term(self, xi: Keyed, kind: Kind, f: Keyed, g: Keyed) -> Array:
        return matrix_product(self._binned(kind, f) * self._weigh(xi), self._binned(kind, g).T)

    def plain_terms(self, xis: Sequence[Keyed], kind: Kind, n_ell: int) -> Array:
        rows, weighted = self._binned(kind, self._one), np.array([self._weigh(xi) for xi in xis])
        return np.stack([matrix_product(weighted, (row * rows).T) for row in rows], axis=1)

    def _weigh(self, xi: Keyed) -> Array:
        return self._weights * xi.values

    def _binned(self, kind: Kind, f: Keyed) -> Array:
        """u_q(μ) = Σ B_qℓ f_ℓ d^ℓ(μ)."""
        top = self._edges[-1]
        weights, band = self._mean[:top] * f.values[:top], self._band[:top]
        return self._memo.get(
            (kind, f.key), lambda: wigner.band_sums(kind, self._mu, weights, band)
        )
