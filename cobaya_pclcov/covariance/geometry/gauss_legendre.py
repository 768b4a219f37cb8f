"""Small grids on the sphere, for probes. Their maps run by longitude, and within that by ring, so
that they go only through the transforms here."""

import threading
from collections.abc import Callable, Sequence
from copy import copy

import ducc0
import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ...parallel.workers import thread_count
from .legendre import LegendreTables, fold, unfold
from .mask_spectra import MaskSpectra, resized
from .rings import EqualRings, order_starts, without_empty_b
from .sphere import Sphere

_FEWEST_FIELDS, _MOST_IN_TABLES = 8, 2**24  # for tables to pay; and their modes times rings
_scratch = threading.local()


class GaussLegendre(Sphere):
    """A grid that integrates a mask and two harmonics exactly: one up to `lmax`, and the other up
    to `top`, which is by default the same. Those take the mask up to their sum.

    The masks carry the quadrature weights, so that pixels count as having unit area.
    """

    def __init__(self, lmax: int, top: int | None = None) -> None:
        self.mask_depth = depth = lmax + min(top or lmax, lmax)
        self._n_phi = ducc0.fft.good_size(2 * depth + 1, True)
        self._tables: dict[int, LegendreTables] = {}
        self._set_pixels(0, EqualRings.of(ducc0.misc.GL_thetas(depth + 1), self._n_phi, 0.0, 1.0))
        self._set_multipoles(MaskSpectra(lmax, lmax), 0)

    @property
    def work(self) -> float:
        """That of the grid whose `top` is its `lmax`."""
        n_phi = ducc0.fft.good_size(4 * self.lmax + 1, True)
        return super().work * (2 * self.lmax + 1) * n_phi / self.n_pixels

    def resampled(self, coefficients: Array) -> Array:
        weights = ducc0.misc.GL_weights(len(self._rings.theta), self._n_phi)
        values = self.up_to(self.mask_depth).synthesis(resized(coefficients, self.mask_depth), 0)
        values.reshape(-1, len(weights))[:] *= weights
        return values[0]

    def analysis(self, maps: Array, spin: int) -> Array:
        return self.analysis_below(maps, spin, self.lmax)

    def analysis_below(self, maps: Array, spin: int, lmax: int) -> Array:
        return ducc0.sht.leg2alm(
            leg=self._orders_of(maps)[:, : lmax + 1].transpose(0, 2, 1),
            alm=np.zeros((len(maps), len(self.is_real)), complex),
            spin=spin,
            **order_starts(np.arange(lmax + 1), self.lmax),
            **self._rings.options(lmax),
        )

    def synthesis(self, coefficients: Array, spin: int) -> Array:
        return self._passing_synthesis(coefficients, spin).copy()

    def _passing_synthesis(self, coefficients: Array, spin: int) -> Array:
        orders = self._room(len(coefficients))[0][:, : self.lmax + 1].transpose(0, 2, 1)
        sky = without_empty_b(coefficients, spin)
        ducc0.sht.alm2leg(leg=orders, **sky, **self._rings.options(self.lmax))
        return self._maps(len(coefficients))

    def for_batches(self, spins: Sequence[int], n_fields: float) -> "GaussLegendre":
        other, theta = copy(self), self._rings.theta
        if n_fields >= _FEWEST_FIELDS and len(self.is_real) * len(theta) <= _MOST_IN_TABLES:
            other._tables = {spin: LegendreTables(theta, spin, self.lmax) for spin in set(spins)}
        return other

    def through_pixels(
        self, skies: Array, change: Callable[[int, Array], None], low: int, high: int
    ) -> Array:
        size = skies.shape[1]
        if not (tables := self._tables.get(2 * (size - 1))):
            return super().through_pixels(skies, change, low, high)
        parts, scales = tables.empty_parts(len(skies)), np.array([_size_of(sky) for sky in skies])
        tables.to_parts(skies / scales[:, None, None], parts)
        for index, scale in enumerate(scales):
            compiled(unfold)(parts, index, scale, self._room(size)[0])
            change(index, maps := self._maps(size))
            scales[index] = _size_of(maps[:, ::7])
            compiled(fold)(self._orders_of(maps), index, 1 / scales[index], parts[:high])
        found = tables.from_parts(parts, low, high)
        return np.multiply(found, scales[:, None, None], out=found)

    def _orders_of(self, maps: Array) -> Array:
        rings, orders = maps.reshape(len(maps), self._n_phi, -1), self._room(len(maps))[0]
        return ducc0.fft.r2c(rings, [1], out=orders, nthreads=thread_count())

    def _maps(self, count: int) -> Array:
        """Of the orders in the `_room`."""
        orders, maps = self._room(count)
        orders[:, self.lmax + 1 :] = 0
        ducc0.fft.c2r(orders, [1], self._n_phi, False, out=maps, nthreads=thread_count())
        return maps.reshape(count, -1)

    def _room(self, count: int) -> tuple[Array, Array]:
        """This thread's, for orders and maps. Fresh memory would cost more than the FFT."""
        if getattr(_scratch, "rings", None) is not self._rings:
            n_rings = len(self._rings.theta)
            _scratch.rings, _scratch.maps = self._rings, np.empty((2, self._n_phi, n_rings))
            _scratch.orders = np.empty((2, self._n_phi // 2 + 1, n_rings), complex)
        return _scratch.orders[:count], _scratch.maps[:count]


def _size_of(values: Array) -> float:
    return float(np.abs(values.real).max()) or 1.0
