"""Pixels on circles of latitude, and the harmonic transforms of maps on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ducc0
import numpy as np

from ...common import COMPACT_FROM, Array
from ...parallel.compiled import compiled
from ...parallel.workers import thread_count
from .mask_spectra import start_of

_BLOCK = 2**20  # numbers in a temporary array


@dataclass(frozen=True, eq=False)
class Rings:
    theta: Array
    sizes: Array
    """The pixels that go round each."""
    phi0: Array
    """The longitude of the first."""
    areas: Array
    """Of one."""

    @classmethod
    def healpix(cls, nside: int) -> "Rings":
        info = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        areas = np.full(len(info["theta"]), np.pi / (3 * nside**2))
        return cls(info["theta"], info["nphi"].astype(int), info["phi0"], areas)

    @property
    def widths(self) -> Array:
        """The pixels of each that a map holds."""
        return self.sizes

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def n_pixels(self) -> int:
        return int(self.widths.sum())

    @property
    def is_compact(self) -> bool:
        """Whether maps in single precision are transformed in it."""
        return self.n_pixels >= COMPACT_FROM

    def places_of(self, pixels: Array) -> Array:
        """The (θ, φ) of their centres."""
        ring = np.searchsorted(self.starts, pixels, side="right") - 1
        phi = self.phi0[ring] + 2 * np.pi * (pixels - self.starts[ring]) / self.sizes[ring]
        return np.column_stack([self.theta[ring], phi % (2 * np.pi)])

    def filled(self, maps: Array) -> Array:
        """The rings on which they are not zero; one at least."""
        found = np.any([np.logical_or.reduceat(row, self.starts) for row in maps], axis=0)
        return np.flatnonzero(found) if found.any() else np.zeros(1, int)

    def series(self, maps: Array, chosen: Array, mmax: int) -> "Series":
        """Those of the `chosen` rings, as far as the orders up to `mmax` need them."""
        maps = maps if self.is_compact else np.asarray(maps, float)
        return Series(self, chosen, self._fourier(maps, chosen, min(mmax, self.sizes.max() // 2)))

    def analysis(self, maps: Array, spin: int, lmax: int) -> Array:
        return ducc0.sht.adjoint_synthesis(
            map=maps, spin=spin, ringfactor=self.areas, **self.options(lmax), **self.layout
        )

    def sparse_analysis(self, maps: Array, spin: int, lmax: int) -> Array:
        """Without the empty rings."""
        return self.series(maps, self.filled(maps), lmax).coefficients(spin, lmax)

    def synthesis(self, coefficients: Array, spin: int, lmax: int) -> Array:
        sky = without_empty_b(coefficients, spin)
        return ducc0.sht.synthesis(**sky, **self.options(lmax), **self.layout)

    def _fourier(self, maps: Array, chosen: Array, highest: int) -> Array:
        layout = {name: self.layout[name][chosen] for name in ("nphi", "ringstart")}
        return ducc0.sht.map2leg(
            map=maps, mmax=highest, phi0=np.zeros(len(chosen)), nthreads=thread_count(), **layout
        )

    def options(self, lmax: int, chosen: Array | slice = slice(None)) -> dict[str, Any]:
        """For ducc0. Going through fewer, evenly spaced rings pays only for large maps."""
        theta = self.theta[chosen]
        interpolates = self.is_compact and len(theta) > 1.2 * lmax
        return {
            "lmax": lmax,
            "theta": theta,
            "theta_interpol": interpolates,
            "nthreads": thread_count(),
        }

    @cached_property
    def layout(self) -> dict[str, Array]:
        """As ducc0 takes it."""
        sizes, starts = self.sizes.astype(np.uint64), self.starts.astype(np.uint64)
        return {"nphi": sizes, "phi0": self.phi0, "ringstart": starts}


@dataclass(frozen=True, eq=False)
class EqualRings(Rings):
    """All have one size and one `phi0`, and so go through the FFT together. Maps may end early."""

    width: int

    @classmethod
    def of(
        cls, theta: Array, size: int, phi0: float, areas: Array | float, width: int | None = None
    ) -> "EqualRings":
        ones = np.ones(len(theta), int)
        return cls(theta, size * ones, float(phi0) * ones, areas * ones, width or size)

    @property
    def widths(self) -> Array:
        return np.full(len(self.theta), self.width)

    def analysis(self, maps: Array, spin: int, lmax: int) -> Array:
        return self.sparse_analysis(maps, spin, lmax)

    def synthesis(self, coefficients: Array, spin: int, lmax: int) -> Array:
        size, sky = int(self.sizes[0]), without_empty_b(coefficients, spin)
        orders = ducc0.sht.alm2leg(**sky, **self.options(lmax))
        maps = np.empty((len(orders), len(self.theta), self.width))
        for part in _blocks(len(self.theta), size):
            rings = np.arange(len(self.theta))[part]
            series = Series(self, rings, np.zeros((len(maps), len(rings), size // 2 + 1), complex))
            series.add(0, orders[:, part], np.arange(len(rings)))
            whole = ducc0.fft.c2r(series.values, [2], size, False, 2, nthreads=thread_count())
            maps[:, part] = whole[..., : self.width]
        return maps.reshape(len(maps), -1)

    def _fourier(self, maps: Array, chosen: Array, highest: int) -> Array:
        maps, size = maps.reshape(len(maps), -1, self.width), int(self.sizes[0])
        found = np.empty((len(maps), len(chosen), highest + 1), np.result_type(maps, "c8"))
        whole = np.zeros((len(maps), min(len(chosen), _BLOCK // size + 1), size), maps.dtype)
        for part in _blocks(len(chosen), size):
            rows = whole[:, : len(chosen[part])]
            rows[..., : self.width] = maps[:, chosen[part]]
            found[:, part] = ducc0.fft.r2c(rows, [2], nthreads=thread_count())[..., : highest + 1]
        return found


@dataclass(frozen=True, eq=False)
class Series:
    """The FFTs of some rings of maps. An order m beyond half a ring's size is an alias in them."""

    rings: Rings
    chosen: Array
    values: Array
    """(components, rings, frequencies)."""

    def orders(self, first: int, count: int, rows: Array | None = None) -> Array:
        """Σ area × map × exp(−imφ) for m from `first`, on all its rings or on some `rows` of them:
        (components, rings, count)."""
        rows = np.arange(len(self.chosen)) if rows is None else rows
        own, rings = self.chosen[rows], self.rings
        found = np.empty((len(self.values), len(rows), count), self.values.dtype)
        for values, out in zip(self.values, found, strict=True):
            circles = rings.sizes[own], rings.phi0[own], rings.areas[own]
            compiled(_gather)(values, rows, *circles, int(first), out)
        return found

    def add(self, first: int, orders: Array, rows: Array) -> None:
        """In place: the maps Σ orders × exp(imφ), with their conjugates."""
        own, rings = self.chosen[rows], self.rings
        for values, given in zip(self.values, orders, strict=True):
            compiled(_scatter)(values, rows, rings.sizes[own], rings.phi0[own], int(first), given)

    def coefficients(self, spin: int, lmax: int) -> Array:
        """A few orders at a time, so that no array holds all of them for all rings."""
        m, options = np.arange(lmax + 1), self.rings.options(lmax, self.chosen)
        found = np.zeros((len(self.values), (lmax + 1) * (lmax + 2) // 2), self.values.dtype)
        for part in _blocks(lmax + 1, len(self.chosen)):
            orders = self.orders(part.start, len(m[part]))
            places = order_starts(m[part], lmax)
            ducc0.sht.leg2alm(leg=orders, alm=found, spin=spin, **places, **options)
        return found


def order_starts(m: Array, lmax: int) -> dict[str, Array]:
    """These orders, and where they lie among all coefficients; as ducc0 takes them."""
    return {"mval": m.astype(np.uint64), "mstart": start_of(m, lmax).astype(np.uint64)}


def _blocks(count: int, each: int) -> Iterator[slice]:
    step = _BLOCK // each + 1
    return (slice(start, start + step) for start in range(0, count, step))


def without_empty_b(coefficients: Array, spin: int) -> dict[str, Any]:
    if spin and not coefficients[1].any():
        return {"alm": coefficients[:1], "spin": spin, "mode": "GRAD_ONLY"}
    return {"alm": coefficients, "spin": spin}


def _gather(
    series: Array, rows: Array, sizes: Array, phi0: Array, areas: Array, first: int, out: Array
) -> None:
    for i in range(len(rows)):
        values, size, k = series[rows[i]], sizes[i], first % sizes[i]
        phase, step = areas[i] * np.exp(-1j * first * phi0[i]), np.exp(-1j * phi0[i])
        for j in range(out.shape[1]):
            out[i, j] = phase * (values[k] if 2 * k <= size else values[size - k].conjugate())
            phase, k = phase * step, k + 1 if k + 1 < size else 0


def _scatter(
    series: Array, rows: Array, sizes: Array, phi0: Array, first: int, orders: Array
) -> None:
    for i in range(len(rows)):
        values, size, k = series[rows[i]], sizes[i], first % sizes[i]
        phase, step = size * np.exp(1j * first * phi0[i]), np.exp(1j * phi0[i])
        for j in range(orders.shape[1]):
            value, mirror = phase * orders[i, j], size - k if k else 0
            if 2 * k <= size:
                values[k] += value
            if 2 * mirror <= size and first + j:
                values[mirror] += value.conjugate()
            phase, k = phase * step, k + 1 if k + 1 < size else 0
