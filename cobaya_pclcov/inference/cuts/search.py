"""Choosing a range of scales for each pair of tracers, so as to keep many points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...whitening import Whitening
from .linear import Contaminated, Harm, Sweep

Ladder = Sequence[Array]
"""The points of one pair in each of its bands, from the largest scales to the smallest."""

_CLEAN = 1e-12  # the χ² of a point that the contaminant leaves alone
_AT_ONCE = 0.2  # the share of the excess Δχ² that further moves may remove in one step
_NEARLY = 0.7  # of the best move's fall in Δχ²


@dataclass(frozen=True, eq=False)
class Allowance:
    chi2: float
    bias: float
    """In σ."""
    offsets: Array | float = 0.0
    """How far the true biases are known to lie from the linear ones. Both must be allowed."""

    def excess(self, biases: Array) -> Array:
        """Of biases (..., n_watched)."""
        larger = np.maximum(np.abs(biases), np.abs(biases + self.offsets))
        return np.maximum(larger - self.bias, 0).sum(axis=-1)

    def allows(self, harm: Harm) -> bool:
        return harm.chi2 <= self.chi2 and not self.excess(harm.biases)


def choose_points(
    problem: Contaminated, ladders: Sequence[Ladder], ells: Array, allowance: Allowance
) -> Array:
    """Marks the points to keep: never fewer than `below_one_lmax`, and perhaps none."""
    sweep = Sweep(problem)
    while sweep.kept.any() and not allowance.allows(harm := _harm(problem, sweep)):
        sweep.switch(_next_cut(problem, sweep, ladders, harm, allowance))
    _restore(problem, sweep, ladders, allowance)
    if (plain := below_one_lmax(problem, ells, allowance)).sum() > sweep.kept.sum():
        sweep.switch(np.flatnonzero(plain != sweep.kept))
        _restore(problem, sweep, ladders, allowance)
    return sweep.kept


def below_one_lmax(problem: Contaminated, ells: Array, allowance: Allowance) -> Array:
    """Marks the points that the highest allowed cut keeps, if all pairs share it."""
    order = np.argsort(ells, kind="stable")
    rows = Whitening(problem.covariance[np.ix_(order, order)]).whiten(problem.columns[order])
    for ell, count in zip(*_counts_up_to(ells), strict=True):
        if allowance.allows(problem.harm(rows[:count].T @ rows[:count], count)):
            return ells <= ell
    return np.zeros(len(ells), bool)


def _counts_up_to(ells: Array) -> tuple[Array, Array]:
    distinct, counts = np.unique(ells, return_counts=True)
    return distinct[::-1], np.cumsum(counts)[::-1]


def _harm(problem: Contaminated, sweep: Sweep) -> Harm:
    return problem.harm(sweep.products, int(sweep.kept.sum()))


class _Move(NamedTuple):
    """Cutting the bands at one end of one pair."""

    score: tuple[float, float]
    """For each point: what it gains, and then the fall in Δχ²."""
    points: Array


def _next_cut(
    problem: Contaminated,
    sweep: Sweep,
    ladders: Sequence[Ladder],
    harm: Harm,
    allowance: Allowance,
) -> Array:
    """The points of the best move. While Δχ² is far too high, also those of other pairs' moves
    that are nearly as good."""
    loudness = problem.change**2 / np.diag(problem.covariance)
    factor, moves = problem.factor(int(sweep.kept.sum())), []
    for ladder in ladders:
        ends = _ends(ladder, sweep.kept, loudness)
        own = [_move(np.sqrt(factor) * sweep.rows(end[0]), *end, harm, allowance) for end in ends]
        moves += sorted(own, key=lambda move: move.score)[-1:]
    if not moves:
        return np.flatnonzero(sweep.kept)
    best, *others = sorted(moves, key=lambda move: move.score, reverse=True)
    chosen, room = [best.points], _AT_ONCE * (harm.chi2 - allowance.chi2)
    for (_, fall), points in others:
        room -= fall * len(points)
        if room > 0 and fall > _NEARLY * best.score[1]:
            chosen.append(points)
    return np.concatenate(chosen)


def _move(rows: Array, points: Array, counts: Array, harm: Harm, allowance: Allowance) -> _Move:
    """So many of these points as remove most of the excess for each: that of Δχ² while there is
    one, and then that of the biases. Their σ are held, so that losing precision is no gain."""
    falls = np.cumsum(rows[:, 0] ** 2)[counts - 1]
    if harm.chi2 > allowance.chi2:
        gains = np.minimum(falls, harm.chi2 - allowance.chi2)
    else:
        pulls = (rows[:, 0] - rows[:, 1:] @ harm.step)[:, None] * (rows[:, 1:] @ harm.levers.T)
        biases = harm.biases - np.cumsum(pulls, axis=0)[counts - 1]
        gains = np.maximum(allowance.excess(harm.biases) - allowance.excess(biases), 0)
    index = np.lexsort((falls / counts, gains / counts))[-1]
    count = counts[index]
    return _Move((gains[index] / count, falls[index] / count), points[:count])


def _ends(ladder: Ladder, kept: Array, loudness: Array) -> Iterator[tuple[Array, Array]]:
    """The kept points of a pair from either end, and how many of them may go together.

    Only points that the contaminant reaches may: cutting others would just hide it. Large scales
    go only if it is louder there than in the rest of their pair.
    """
    bands = [band for band in ladder if kept[band[0]]]
    for from_top in (True, False) if bands else ():
        ordered = bands[::-1] if from_top else bands
        points, counts = np.concatenate(ordered), np.cumsum([len(band) for band in ordered])
        means = np.cumsum(loudness[points])[counts - 1] / counts
        if (may_go := means > max(_CLEAN, 0 if from_top else means[-1])).any():
            yield points, counts[may_go]


def _restore(
    problem: Contaminated, sweep: Sweep, ladders: Sequence[Ladder], allowance: Allowance
) -> None:
    """In place: takes back the bands for which there is room, the least harmful first."""
    while True:
        found = []
        for band in _neighbours(ladders, sweep.kept):
            rows, count = sweep.rows(band), int(sweep.kept.sum()) + len(band)
            products = sweep.products + rows.T @ rows
            if problem.factor(count) * products[0, 0] > allowance.chi2:
                continue
            if allowance.allows(problem.harm(products, count)):
                found.append((np.mean(rows[:, 0] ** 2), band))
        if not found:
            return
        sweep.switch(min(found, key=lambda pair: pair[0])[1])


def _neighbours(ladders: Sequence[Ladder], kept: Array) -> Iterator[Array]:
    """The bands beside each pair's range; of a pair that has none, those at its ends."""
    for ladder in ladders:
        inside = [index for index, band in enumerate(ladder) if kept[band[0]]]
        for index in {inside[0] - 1, inside[-1] + 1} if inside else {0, len(ladder) - 1}:
            if 0 <= index < len(ladder):
                yield ladder[index]
