"""Choosing a range of scales for each pair of tracers, so as to keep many points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...whitening import Whitening
from .ladders import Ladder, ends
from .linear import Allowance, Contaminated, Harm, Sweep
from .refilling import refill

_AT_ONCE = 0.2  # the share of the excess Δχ² that further moves may remove in one step
_NEARLY = 0.7  # of the best move's fall in Δχ²


def choose_points(
    problem: Contaminated, ladders: Sequence[Ladder], ells: Array, allowance: Allowance
) -> Array:
    """Marks the points to keep: never fewer than `below_one_lmax`, and perhaps none."""
    sweep = Sweep(problem)
    while sweep.kept.any() and not allowance.allows(harm := sweep.harm):
        sweep.switch(_next_cut(sweep, ladders, harm, allowance))
    refill(sweep, ladders, allowance)
    if (plain := below_one_lmax(problem, ells, allowance)).sum() > sweep.kept.sum():
        sweep.switch(np.flatnonzero(plain != sweep.kept))
        refill(sweep, ladders, allowance)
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


class _Move(NamedTuple):
    """Cutting the bands at one end of one pair."""

    score: tuple[float, float]
    """For each point: what it gains, and then the fall in Δχ²."""
    points: Array


def _next_cut(
    sweep: Sweep,
    ladders: Sequence[Ladder],
    harm: Harm,
    allowance: Allowance,
) -> Array:
    """The points of the best move. While Δχ² is far too high, also those of other pairs' moves
    that are nearly as good."""
    loudness, moves = sweep.problem.loudness, []
    for ladder in ladders:
        own = [_move(sweep, *end, harm, allowance) for end in ends(ladder, sweep.kept, loudness)]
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


def _move(sweep: Sweep, points: Array, counts: Array, harm: Harm, allowance: Allowance) -> _Move:
    """So many of these points as remove most of the excess for each: that of Δχ² while there is
    one, and then that of the biases."""
    falls, pulls = (np.cumsum(x, axis=0)[counts - 1] for x in sweep.shares(points, harm))
    if harm.chi2 > allowance.chi2:
        gains = np.minimum(falls, harm.chi2 - allowance.chi2)
    else:
        gains = np.maximum(allowance.excess(harm.biases) - allowance.excess(harm.biases - pulls), 0)
    index = np.lexsort((falls / counts, gains / counts))[-1]
    count = counts[index]
    return _Move((gains[index] / count, falls[index] / count), points[:count])
