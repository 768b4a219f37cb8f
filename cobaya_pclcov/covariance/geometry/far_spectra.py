"""The spectra W_L of masks on a cut-out, far above the bands, where only their smooth means count.

A sum over every k-th order m adds to W_L the cross-spectra with copies of the masks, turned about
the pole by multiples of 2π / k. If the copies keep their distance, those oscillate in L and average
out. So a cut-out that fits k times round the sphere needs only that share of its orders.
"""

from collections.abc import Sequence
from typing import Any

import ducc0
import numpy as np

from ...common import Array
from ...parallel.workers import in_threads
from ..bands import Bands
from .base import Keyed, Kind
from .mask_spectra import MaskSpectra, sums_over_m
from .rings import EqualRings
from .sphere_kernels import SphereKernels

_GAP = 120  # radians between the copies, times the multipole from which they serve
_RINGS, _ORDERS = 32, 16  # at a time


class FarSpectra:
    """Up to `depth`. A mask's transform is its modes up to `start`, and then its `orders`."""

    def __init__(self, rings: EqualRings, start: int, depth: int) -> None:
        self._rings, self._start, self._depth = rings, start, depth
        gap = _GAP / start / max(np.sin(rings.theta).min(), 1e-9) / (2 * np.pi)
        self._step = max(int(1 / (rings.width / rings.sizes[0] + gap)), 1)
        self._m = np.arange(0, depth + 1, self._step)

    def orders(self, mask: Array) -> Array:
        """Flat, by order and then by ring."""
        rings, filled = self._rings, self._rings.filled(mask[None])
        found = np.zeros((len(self._m), len(rings.theta)), "c8")

        def of_rings(chosen: Array) -> Array:
            series = rings.series(mask[None], chosen, self._depth)
            return series.orders(0, self._depth + 1)[0, :, :: self._step]

        parts = np.array_split(filled, len(filled) // _RINGS + 1)
        for chosen, values in zip(parts, in_threads(of_rings, parts), strict=True):
            found[:, chosen] = values.T
        return found.ravel()

    def powers(self, transforms: Sequence[Any], pairs: Sequence[tuple[int, int]]) -> Array:
        """(2L + 1) W_L for each pair of indices. It goes smoothly from the exact to the far."""
        total, n_rings = np.zeros((len(pairs), self._depth + 1)), len(self._rings.theta)
        offset = (self._start + 1) * (self._start + 2) // 2
        for first in range(0, len(self._m), _ORDERS):
            m = self._m[first : first + _ORDERS]
            part = slice(offset + first * n_rings, offset + (first + len(m)) * n_rings)
            rows = [self._coefficients(transform[part], m) for transform in transforms]
            for (i, j), power in zip(pairs, total, strict=True):
                products = np.einsum("ml,ml->l", rows[i], rows[j])
                power += self._step * (products[::2] + products[1::2])
        share = np.sin(np.pi * np.maximum(np.arange(self._start + 1) / self._start - 0.5, 0)) ** 2
        near = total[:, : self._start + 1]
        near[:] = share * near + (1 - share) * sums_over_m(transforms, pairs, self._start)
        return total

    def _coefficients(self, orders: Array, m: Array) -> Array:
        """[m, (L, real and imaginary)], weighted for m and −m."""
        orders = orders.reshape(len(m), -1) * np.sqrt(np.where(m, 2, 1))[:, None]
        chosen = np.flatnonzero(orders.any(axis=0) | (not orders.any()))
        found = np.zeros((len(m), self._depth + 1), complex)
        ducc0.sht.leg2alm(
            leg=orders[:, chosen].T[None],
            alm=found.reshape(1, -1),
            mval=m.astype(np.uint64),
            mstart=np.arange(0, found.size, self._depth + 1, dtype=np.uint64),
            **self._rings.options(self._depth, chosen),
        )
        return found.view(float)


class FarKernels(SphereKernels):
    """In place of ξ, they take (2L + 1) W_L. A multipole ℓ′ that is far above all the bands couples
    to each through W_ℓ′ alone, equally into E and B; so the quadrature can end early."""

    def __init__(self, spectra: MaskSpectra, bands: Bands) -> None:
        top, self._n_ell = int(bands.edges[-1]), spectra.lmax + 1
        near = min(2 * spectra.far + top, spectra.lmax)
        self._near = MaskSpectra(near, min(near + top, spectra.depth))
        super().__init__(near, bands, *self._near.quadrature)

    def per_ell(self, xi: Keyed, kind: Kind) -> Array:
        rows = np.outer(self.band_average(self._is_mode(kind)), self._beyond(xi, kind))
        return np.hstack([super().per_ell(xi, kind), rows])

    def band_average(self, cells: Array) -> Array:
        return super().band_average(cells[..., : self._lmax + 1])

    def couple(self, xi: Keyed, kind: Kind, spectrum: Array) -> Array:
        """Only in the bands."""
        near, far = np.split(spectrum, [self._lmax + 1])
        found = super().couple(xi, kind, near) + self._is_mode(kind) * (
            self._beyond(xi, kind) @ far
        )
        return np.pad(found, (0, len(far)))

    def _is_mode(self, kind: Kind) -> Array:
        return np.arange(self._lmax + 1) >= (0 if kind == "00" else 2)

    def _beyond(self, xi: Keyed, kind: Kind) -> Array:
        return xi.values[self._lmax + 1 : self._n_ell] * (kind in ("00", "sum")) / (4 * np.pi)

    def _weigh(self, xi: Keyed) -> Array:
        powers = xi.values[None, : self._near.depth + 1]
        return self._memo.get(
            ("ξ", xi.key), lambda: self._weights * self._near.of_powers(powers)[0]
        )
