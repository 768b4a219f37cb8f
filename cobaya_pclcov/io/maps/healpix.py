"""HEALPix maps as they are stored, and their averages at other resolutions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import ducc0
import numpy as np

from ...common import Array
from ...covariance.geometry.healpix import empty_map, parents

_CHUNK = 2**18
_SMOOTHER = 0.6
_ALONG_RING = 31  # pixels that give a ring's usual value
_FEWEST_STEPS = 20  # between sampled neighbours, below which chance decides


def is_missing(values: Array) -> Array:
    """NaN, or UNSEEN in any precision."""
    return ~(values > -1e29)


@dataclass(frozen=True, eq=False)
class HealpixMap:
    """Read in chunks of (pixels, values), so that a fine, partial map is never expanded."""

    nside: int
    nested: bool
    chunks: Callable[[], Iterator[tuple[Array, Array]]]
    frame: str | None = None
    convention: str | None = None
    """Of Q and U, if the file states one: COSMO or IAU."""
    ring: Array | None = None
    """Its `average` at its own resolution, if that is at hand."""

    @classmethod
    def of(
        cls, nside: int, nested: bool, values: Array, pixels: Array | None, frame: str | None = None
    ) -> Self:
        """From all pixels in order, or from the listed `pixels`."""

        def chunks() -> Iterator[tuple[Array, Array]]:
            for start in range(0, len(values), _CHUNK):
                part = values[start : start + _CHUNK].astype(float)
                if pixels is None:
                    yield np.arange(start, start + len(part)), part
                else:
                    yield pixels[start : start + _CHUNK].astype(np.int64), part

        return cls(nside, nested, chunks, frame)

    def average(self, nside: int, check: Callable[[Array], None] | None = None) -> Array:
        """In RING order at `nside`, with missing pixels as zeros. Upgrading repeats values.

        `check` sees the stored values that are neither missing nor zero.
        """
        if nside == self.nside and self.ring is not None:
            return self.ring
        if nside > self.nside:
            return self.average(self.nside, check)[
                parents(np.arange(12 * nside**2), nside, self.nside)
            ]
        is_own, children = nside == self.nside, (self.nside // nside) ** 2
        total = empty_map(nside)
        for pixels, values in self.chunks():
            filled = ~is_missing(values) & (values != 0)
            values = values[filled]
            if check:
                check(values)
            places = parents(pixels[filled], self.nside, nside, self.nested)
            if is_own:
                total[places] = values
            else:
                np.add.at(total, places, values)
        if not is_own:
            np.divide(total, children, out=total, where=total != 0)
        return total

    def compact(self, check: Callable[[Array], None]) -> Self:
        """The same map from an array in RING order, so that what was read can be freed."""
        values = self.average(self.nside, check)
        return replace(self.of(self.nside, False, values, None, self.frame), ring=values)

    def in_ring_order(self, wanted: Array | None) -> tuple[Array, Array]:
        """Its finite values, in all pixels or the `wanted` ones, and which pixels have one."""
        found, is_known = empty_map(self.nside), np.zeros(12 * self.nside**2, bool)
        for pixels, values in self.chunks():
            ring = parents(pixels, self.nside, self.nside, self.nested)
            kept = ~is_missing(values) & np.isfinite(values) & (wanted is None or wanted[ring])
            found[ring[kept]], is_known[ring[kept]] = values[kept], True
        return found, is_known

    def weighted_sums(self, nside: int, weights: Array, power: int) -> tuple[Array, Array]:
        """Σ w^power × value and Σ w over the finite pixels inside each pixel at `nside`.

        `weights` is a RING map at this map's own resolution.
        """
        total, weight = np.zeros((2, 12 * nside**2))
        for pixels, values in self.chunks():
            finite = ~is_missing(values) & np.isfinite(values)
            ring = parents(pixels[finite], self.nside, self.nside, self.nested)
            coarse, w = parents(ring, self.nside, nside), weights[ring]
            np.add.at(total, coarse, w**power * values[finite])
            np.add.at(weight, coarse, w)
        return total, weight


def apparent_order(values: Array, pixels: Array | None, nside: int) -> str | None:
    """RING or NEST, if neighbouring pixels agree far better in that order than in the other."""
    if nside & (nside - 1) or nside < 8 or not len(values):
        return None
    sample = np.random.default_rng(0).integers(len(values), size=20000)
    order = None if pixels is None else np.argsort(pixels)

    def at(index: Array) -> Array:
        if pixels is None or order is None:
            found = np.asarray(values[index], float)
        else:
            rows = order[np.minimum(np.searchsorted(pixels, index, sorter=order), len(order) - 1)]
            found = np.where(pixels[rows] == index, values[rows], 0).astype(float)
        return np.where(is_missing(found) | np.isinf(found), 0, found)

    chosen = sample if pixels is None else pixels[sample].astype(np.int64)
    rings, faces = (ducc0.healpix.Healpix_Base(nside, name) for name in ("RING", "NEST"))
    in_ring, in_nest = (base.neighbors(chosen)[:, ::2] for base in (rings, faces))

    def is_smoother(read: Callable[[Array], Array], one: Array, other: Array, by: float) -> bool:
        few, many = (np.abs(read(chosen[:, None]) - read(around)) for around in (one, other))
        return bool(np.count_nonzero(many) >= _FEWEST_STEPS and few.sum() < by * many.sum())

    if is_smoother(at, in_ring, in_nest, _SMOOTHER):
        return "RING"
    if not is_smoother(at, in_nest, in_ring, _SMOOTHER):
        return None
    # A cut in latitude makes long runs in RING order, and those are compact patches in NEST order.
    # So what depends on the ring alone is no evidence.
    layout = rings.sht_info()
    starts, sizes = (layout[key].astype(np.int64)[:, None] for key in ("ringstart", "nphi"))
    usual = np.median(at(starts + sizes * np.arange(_ALONG_RING) // _ALONG_RING), axis=1)

    def unusual(index: Array) -> Array:
        return at(index) - usual[np.searchsorted(starts[:, 0], index, side="right") - 1]

    return "NEST" if is_smoother(unusual, in_nest, in_ring, 1) else None
