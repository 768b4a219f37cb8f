"""Rows that stand at the place of another, counted in a sample of bounded size.

The sample is made of whole thin circles of latitude, chosen by a hash. So it holds all the rows of
a place or none, in any order of the rows, and in any catalogue.

Rounded coordinates also coincide by chance. But then the next places on their circle are taken just
as often, which tells them from rows that are listed twice.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ...common import Array
from ...numerics import hashed

_MOST = 2**18  # rows in a sample
_STEP = 2.0**-12  # degrees, or 0.9″: the width of a circle, and of a place that is measured twice
_SIGMAS = 3  # by which a count of pairs must stand out
_COARSE = 2e-3  # degrees of rounding, within which a group of galaxies may fall


@dataclass(frozen=True, eq=False)
class PlaceSample:
    places: Array = field(default_factory=lambda: np.zeros((2, 0)))
    """Longitudes from 0 to 360, and latitudes."""
    level: int = 0
    """One circle in 2**level is taken."""

    def adding(self, places: Array) -> Self:
        level = self.level
        places = np.hstack([self.places, _thinned(places, level)])
        while places.shape[1] > _MOST:
            level += 1
            places = _thinned(places, level)
        return type(self)(places, level)

    def repeated(self) -> float:
        """The mean number of other rows at a row's place; 0 if chance can explain them."""
        if np.sum(self._cells[1] * (self._cells[1] - 1)) // 2 <= _SIGMAS**2:
            return 0.0
        return 2 * _pairs_beyond_chance([self.places]) / max(self.places.shape[1], 1)

    def shared_with(self, other: Self) -> float:
        """The share of the rows that both have, of the geometric mean of their numbers."""
        (own, counts), (theirs, others) = self._cells, other._cells
        found = np.searchsorted(theirs, own) % max(len(theirs), 1)
        if not len(theirs) or (counts * others[found]) @ (theirs[found] == own) <= _SIGMAS**2:
            return 0.0
        level = max(self.level, other.level)
        both = [_thinned(sample.places, level) for sample in (self, other)]
        return _pairs_beyond_chance(both) / max(np.sqrt(both[0].shape[1] * both[1].shape[1]), 1)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Those of one `_STEP` that hold rows, and how many. Few pairs in them prove nothing."""
        ra, dec = np.floor(self.places / _STEP).astype(np.int64)
        cells, counts = np.unique(dec * 2**22 + ra, return_counts=True)
        return cells, counts


def _thinned(places: Array, level: int) -> Array:
    if not level:
        return places
    return places[:, hashed(np.floor(places[1] / _STEP + 2**20), min(level, 64)) == 0]


def _pairs_beyond_chance(parts: list[Array]) -> int:
    """Within one set of places, or between two: the very same places, or nearly the same."""
    places = np.hstack(parts)
    is_first = np.arange(places.shape[1]) < parts[0].shape[1]
    found = 0
    for ra, dec in (places, np.floor(places / _STEP) * _STEP):
        order = np.lexsort((ra, dec))
        ra, dec = ra[order], dec[order]
        is_new = (np.diff(ra, prepend=np.inf) != 0) | (np.diff(dec, prepend=np.inf) != 0)
        site = np.cumsum(is_new) - 1
        counts = np.bincount(site)
        first = np.bincount(site[is_first[order]], minlength=len(counts))
        if len(parts) == 1:
            pairs, beside = counts @ (counts - 1) // 2, counts[:-1] * counts[1:]
        else:
            second = counts - first
            pairs, beside = first @ second, first[:-1] * second[1:] + second[:-1] * first[1:]
        rises = np.diff(dec[is_new])
        on_circle = rises == 0
        chance = _neighbours(np.diff(ra[is_new])[on_circle], beside[on_circle], int(pairs))
        margin = 6 if rises[~on_circle].min(initial=np.inf) > _COARSE else 1.5
        if pairs > margin * chance + _SIGMAS * np.sqrt(pairs):
            found = max(found, int(pairs))
    return found


def _neighbours(gaps: Array, counts: Array, pairs: int) -> int:
    """Of the `counts` of pairs at these `gaps` in longitude, those within two steps of rounding.

    If the coinciding `pairs` are chance, the nearest gaps are one step, and this is two to four
    times their number. If not, it is a twelfth of their number, or less.
    """
    order = np.argsort(gaps)
    nearest = np.searchsorted(np.cumsum(counts[order]), pairs / 30)
    if nearest == len(gaps):
        return int(counts.sum())
    return int(counts[gaps <= 2.5 * gaps[order[nearest]]].sum())
