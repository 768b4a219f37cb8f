"""Winning points back for cuts that already keep to their limits."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...common import Array
from .ladders import Ladder, ends, neighbours
from .linear import Allowance, Harm, Sweep

_TRIES = 8  # of the moves that first order finds best
_GAIN = 0.995  # a swap must lower the strain to this share
_SWAPS = 100


class _Candidates(NamedTuple):
    """Some bands, each with its pair and its share of the harm."""

    points: list[Array]
    pairs: Array
    chi2: Array
    biases: Array

    @classmethod
    def of(cls, sweep: Sweep, harm: Harm, by_pair: Sequence[Sequence[Array]]) -> Self:
        points = [band for own in by_pair for band in own]
        chi2, biases = np.zeros(len(points)), np.zeros((len(points), *harm.biases.shape))
        for index, band in enumerate(points):
            chi2[index], biases[index] = (share.sum(axis=0) for share in sweep.shares(band, harm))
        return cls(points, np.repeat(range(len(by_pair)), list(map(len, by_pair))), chi2, biases)


def refill(sweep: Sweep, ladders: Sequence[Ladder], allowance: Allowance) -> None:
    """In place: takes back each band for which there is room, and swaps bands to make more."""
    swaps = 0
    while not sweep.kept.all() and swaps < _SWAPS:
        harm = sweep.harm
        outside = _Candidates.of(
            sweep, harm, [neighbours(ladder, sweep.kept) for ladder in ladders]
        )
        if not _take_back(sweep, harm, outside, allowance):
            if not _swap(sweep, harm, outside, ladders, allowance):
                return
            swaps += 1


def _take_back(sweep: Sweep, harm: Harm, outside: _Candidates, allowance: Allowance) -> bool:
    """The band that adds least strain for each point, if any is allowed."""
    strains = allowance.strain(harm.chi2 + outside.chi2, harm.biases + outside.biases)
    costs = (strains - allowance.strain(harm.chi2, harm.biases)) / list(map(len, outside.points))
    for index in np.argsort(costs)[:_TRIES]:
        rows = sweep.rows(band := outside.points[index])
        count = int(sweep.kept.sum()) + len(band)
        if allowance.allows(sweep.problem.harm(sweep.products + rows.T @ rows, count)):
            sweep.switch(band)
            return True
    return False


def _swap(
    sweep: Sweep, harm: Harm, outside: _Candidates, ladders: Sequence[Ladder], allowance: Allowance
) -> bool:
    """One pair's last band for as many points of another, if that lowers the strain."""
    loudness = sweep.problem.loudness

    def last_bands(ladder: Ladder) -> list[Array]:
        sizes = {band[0]: len(band) for band in ladder}
        found = ends(ladder, sweep.kept, loudness)
        return [points[: counts[0]] for points, counts in found if counts[0] == sizes[points[0]]]

    inside = _Candidates.of(sweep, harm, list(map(last_bands, ladders)))
    strains = allowance.strain(
        harm.chi2 + outside.chi2 - inside.chi2[:, None],
        harm.biases + outside.biases - inside.biases[:, None],
    )
    loses = np.greater.outer(list(map(len, inside.points)), list(map(len, outside.points)))
    strains[loses | np.equal.outer(inside.pairs, outside.pairs)] = np.inf
    enough = _GAIN * allowance.strain(harm.chi2, harm.biases)
    for index in np.argsort(strains, axis=None)[:_TRIES]:
        leaving, joining = np.unravel_index(index, strains.shape)
        if not strains[leaving, joining] < enough:
            break
        both = np.append(inside.points[leaving], outside.points[joining])
        sweep.switch(both)
        if allowance.allows(new := sweep.harm) and allowance.strain(new.chi2, new.biases) < enough:
            return True
        sweep.switch(both)
    return False
