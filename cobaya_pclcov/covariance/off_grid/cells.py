"""A catalogue's sums in HEALPix cells, which give products of its densities without self-pairs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import ducc0
import numpy as np

from ...common import Array
from ...parallel.workers import thread_count
from ..geometry.healpix import parents

Monomial = tuple[int, int]
"""The powers of a point's weight w and of its variance v."""

MONOMIALS = ((1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (0, 2))
FINEST = 512
_NEIGHBOURS = 3.0  # that a point needs in its cell, for the products of four to be well measured


@dataclass(frozen=True, eq=False)
class Cells:
    nside: int
    pixels: Array
    """The cells that hold any point, in RING order."""
    sums: Array
    """(len(MONOMIALS), len(pixels))."""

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
        values = np.zeros(12 * self.nside**2)
        area = 4 * np.pi / len(values)
        values[self.pixels] = self._distinct(list(monomials)) / area ** len(monomials)
        return values

    def _distinct(self, monomials: list[Monomial]) -> Array:
        (p, q), *rest = monomials
        total = self.sums[MONOMIALS.index((p, q))]
        if rest:
            total = total * self._distinct(rest)
        for i, (r, s) in enumerate(rest):  # less the terms in which the first meets another
            total -= self._distinct([*rest[:i], (p + r, q + s), *rest[i + 1 :]])
        return total
