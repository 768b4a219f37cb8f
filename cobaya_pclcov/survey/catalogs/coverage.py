"""Parts of the sky that hold galaxies but no footprint, or a footprint but no galaxies.

Cells of each size are searched for far more empty ones than shot noise and clustering would leave.
The clustering is measured in the cells that are not empty.
"""

from collections.abc import Iterator
from math import gcd
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...covariance.geometry.healpix import at_nside, nside_of
from ...covariance.off_grid.cells import MONOMIALS, Cells

_EXPECTED = 5.0  # points, below which an empty cell says nothing
_RICH = 30.0  # points, from which a cell can be nearly empty
_MARGIN = 5.0  # times as many empty cells as the model of the clustering gives
_CHANCE = 1e-6
_NOTICEABLE = 0.3  # σ of a spectrum of shot noise
_SLIVER = 0.25  # of the usual cell's footprint; a resampled mask may overstate less than that


class _Tally(NamedTuple):
    """The points in each cell of the sky, in units of a heavy point."""

    counts: Array
    variances: Array


def share_without_galaxies(galaxies: Cells, footprint: Cells | Array) -> float:
    """Of the weight of randoms or of a RING mask, at least; 0 unless it is certain and matters."""
    shares = [0.0]
    for found, expected in _at_each_size(galaxies, footprint):
        usual = np.median(expected.counts[expected.counts > 0])
        empty = _empty_cells(found, expected, expected.counts > _SLIVER * usual)
        share = expected.counts[empty] / expected.counts.sum()
        if _matters(share, found):
            shares.append(share.sum())
    return max(shares)


def share_without_randoms(galaxies: Cells, randoms: Cells) -> float:
    """Of the weight of the galaxies, likewise."""
    shares = [0.0]
    for found, expected in _at_each_size(galaxies, randoms):
        share = found.counts[_empty_cells(expected, found, found.counts > 0)] / found.counts.sum()
        if _matters(share, found):
            shares.append(share.sum())
    return max(shares)


def _at_each_size(galaxies: Cells, footprint: Cells | Array) -> Iterator[tuple[_Tally, _Tally]]:
    own = footprint.nside if isinstance(footprint, Cells) else nside_of(len(footprint))
    nside = gcd(galaxies.nside, own or 1)
    while True:
        galaxies = galaxies.merged(nside)
        found = _tally(galaxies)
        if isinstance(footprint, Cells):
            footprint = footprint.merged(nside)
            yield found, _tally(footprint)
        else:  # a mask is like very many randoms
            footprint = at_nside(footprint, nside)
            counts = footprint.astype(float) * (1e6 * found.counts.sum() / footprint.sum())
            yield found, _Tally(counts, np.zeros(len(counts)))
        if nside == 1:
            return
        nside = max(size for size in range(1, nside) if nside % size == 0)


def _tally(cells: Cells) -> _Tally:
    """Where the weights are high, the points are few: the unit has to hold there too."""
    weights, squares = (cells.sums[MONOMIALS.index(power)] for power in ((1, 0), (2, 0)))
    unit = np.quantile(squares / weights, 0.999)
    tally = _Tally(*np.zeros((2, 12 * cells.nside**2)))
    tally.counts[cells.pixels], tally.variances[cells.pixels] = weights / unit, squares / unit**2
    return tally


def _empty_cells(these: _Tally, those: _Tally, searched: Array) -> Array:
    """Those that lack `these` points, if they are too many for chance; otherwise none."""
    from scipy.special import gammainc, ndtr

    # Without clustering, exp(−mean) is the chance that all the points of a cell are of one kind.
    mean = (these.counts + those.counts) * np.log1p(these.counts.sum() / those.counts.sum())
    telling = searched & (mean > _EXPECTED)
    empty = np.flatnonzero(telling & (these.counts == 0))
    if not len(empty):
        return empty
    # The counts are negative binomial, or else those of a Gaussian density that is cut off at 0.
    variance = max(_clustering(these, those, telling & (these.counts > 0)), 1e-6)
    chances = (1 + mean[telling] * variance) ** (-1 / variance) + ndtr(-(variance**-0.5))
    # Where many points are due, clustering that empties cells leaves others nearly empty.
    counts, is_rich = these.counts[telling], mean[telling] > _RICH
    nearly = np.count_nonzero(is_rich & (counts > 0) & (counts < 0.1 * mean[telling]))
    by_chance = chances[~is_rich].sum() + min(chances[is_rich].sum(), nearly + 0.5)
    is_certain = gammainc(len(empty), _MARGIN * by_chance) < _CHANCE
    return empty if is_certain else empty[:0]


def _clustering(these: _Tally, those: _Tally, cells: Array) -> float:
    """The variance of the contrast between the two, less their shot noise."""
    found, expected = these.counts[cells], those.counts[cells]
    if not expected.any():
        return 0.0
    ratio = found.sum() / expected.sum()
    noise = these.variances[cells] + ratio**2 * those.variances[cells]
    return np.sum((found - ratio * expected) ** 2 - noise) / np.sum((ratio * expected) ** 2)


def _matters(shares: Array, galaxies: _Tally) -> bool:
    """Whether cells with these shares of all galaxies add noticeable power, even if scattered."""
    over_noise = np.sum(shares**2) * galaxies.counts.sum() ** 2 / galaxies.variances.sum()
    return bool(over_noise * np.sqrt(np.count_nonzero(galaxies.counts) / 2) > _NOTICEABLE)
