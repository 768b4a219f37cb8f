"""A catalogue's sums in HEALPix cells, which give products of its densities without self-pairs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import perm
from typing import Any, Self

import ducc0
import numpy as np

from ...common import Array
from ...numerics import hashed
from ...parallel.workers import thread_count
from ..geometry.healpix import parents

Monomial = tuple[int, int]
"""The powers of a point's weight w and of its variance v."""

MONOMIALS = ((1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (0, 2))
FINEST = 512
_PART_BITS, _PART_NSIDE = 4, 2**14  # rows that are 1″ apart mostly fall into one part
_PARTS = 2**_PART_BITS
_NEIGHBOURS = 3.0  # that a point needs in its cell, for the products of four to be well measured


def times(one: Monomial, other: Monomial) -> Monomial:
    return one[0] + other[0], one[1] + other[1]


@dataclass(frozen=True, eq=False)
class Cells:
    nside: int
    pixels: Array
    """The cells that hold any point, in RING order."""
    sums: Array
    """(len(MONOMIALS), len(pixels)); or one row for each part, from `in_parts`."""

    @classmethod
    def of(cls, chunks: Iterable[tuple[Array, Array, Array]], nside: int) -> Self:
        """From places (θ, φ), weights and variances: the finest cells that are full enough, of
        those that are made of whole pixels at `nside`."""
        sizes = [size for size in range(min(nside, FINEST), 0, -1) if nside % size == 0]
        base = ducc0.healpix.Healpix_Base(sizes[0], "RING")
        sums = np.zeros((len(MONOMIALS), base.npix()))
        for places, weights, variances in chunks:
            pixels = base.ang2pix(places, thread_count())
            for row, (p, q) in zip(sums, MONOMIALS, strict=True):
                np.add.at(row, pixels, weights**p * variances**q)
        filled = np.flatnonzero(sums[0])
        cells = cls(sizes[0], filled, sums[:, filled])
        for size in sizes[1:]:
            if np.sum(cells.sums[0] ** 2) >= (1 + _NEIGHBOURS) * cells.total((2, 0)):
                break
            if cells.nside % size == 0:
                cells = cells.merged(size)
        return cells

    def in_parts(self, chunks: Iterable[tuple[Array, Array]]) -> Self:
        """The sums of some values of the same rows, which are dealt into parts by their places. So
        a row has the same part in every catalogue."""
        base, fine = (ducc0.healpix.Healpix_Base(n, "RING") for n in (self.nside, _PART_NSIDE))
        sums = np.zeros((_PARTS, len(self.pixels)))
        for places, values in chunks:
            index = np.searchsorted(self.pixels, base.ang2pix(places, thread_count()))
            part = hashed(fine.ang2pix(places, thread_count()), _PART_BITS)
            np.add.at(sums, (part, np.minimum(index, len(self.pixels) - 1)), values)
        return type(self)(self.nside, self.pixels, sums)

    def total(self, monomial: Monomial) -> float:
        return float(self.sums[MONOMIALS.index(monomial)].sum())

    def merged(self, nside: int) -> Self:
        if nside == self.nside:
            return self
        pixels, index = np.unique(parents(self.pixels, self.nside, nside), return_inverse=True)
        return type(self)(nside, pixels, np.array([np.bincount(index, row) for row in self.sums]))

    def product(self, monomials: Sequence[Monomial]) -> Array:
        """A map of the product of these densities per steradian. Each factor is taken from other
        points than the rest, so that it has no bias from their shot noise."""
        sums = _distinct(
            list(monomials),
            lambda monomial: self.sums[MONOMIALS.index(monomial)],
            times,
        )
        return _as_map(self.nside, self.pixels, sums, len(monomials))


def product_of_parts(factors: Sequence[Cells]) -> Array:
    """`Cells.product` for catalogues that have rows in common: each factor is taken from another
    part than the rest. They are at one nside."""
    pixels, rows = _in_common(factors)
    sums = _distinct(rows, lambda parts: parts.sum(axis=0), np.multiply)
    sums *= _PARTS ** len(rows) / perm(_PARTS, len(rows))
    return _as_map(factors[0].nside, pixels, sums, len(rows))


def coinciding_parts(one: Cells, other: Cells) -> float:
    """An estimate of Σ u u′ over the rows that two factors share, from their parts."""
    first, second = _in_common([one, other])[1]
    return float(_PARTS * np.sum(first * second) - first.sum(0) @ second.sum(0)) / (_PARTS - 1)


def _in_common(factors: Sequence[Cells]) -> tuple[Array, list[Array]]:
    """The cells that all of them fill, and their sums there."""
    pixels = factors[0].pixels
    for factor in factors[1:]:
        pixels = np.intersect1d(pixels, factor.pixels, assume_unique=True)
    return pixels, [factor.sums[:, np.searchsorted(factor.pixels, pixels)] for factor in factors]


def _distinct(
    factors: list[Any], total: Callable[[Any], Array], merge: Callable[[Any, Any], Any]
) -> Array:
    """Σ f_i g_j … over indices that all differ. `total` sums a factor over its index, and `merge`
    multiplies two at the same index."""
    first, *rest = factors
    sums = total(first) * (_distinct(rest, total, merge) if rest else 1)
    for i, other in enumerate(rest):  # less the terms in which the first meets another
        sums -= _distinct([*rest[:i], merge(first, other), *rest[i + 1 :]], total, merge)
    return sums


def _as_map(nside: int, pixels: Array, sums: Array, n_factors: int) -> Array:
    values = np.zeros(12 * nside**2)
    values[pixels] = sums / (4 * np.pi / len(values)) ** n_factors
    return values
