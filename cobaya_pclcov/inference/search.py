"""The peaks of a posterior, from many starts."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..common import Array, InputError
from .climbing import Objective, Summit, climb, place_at
from .posterior import Posterior
from .profiles import rises
from .sketch import Sketch

NEGLIGIBLE = 12.0
"""In ln p, below the highest peak."""

_TRIES = 30  # draws for each start, of which the first where the posterior is not zero serves
_SAME = 2.0  # standard deviations, within which two climbs have reached the same peak
_DIP = 0.1  # in ln p


def default_starts(n_parameters: int) -> int:
    """The cost of each goes as the number of parameters."""
    return int(np.clip(160 // n_parameters, 2, 64))


def find_summits(posterior: Posterior, n_starts: int, rng: np.random.Generator) -> list[Summit]:
    """The distinct ones, from the highest down."""
    chart = posterior.chart
    draws = chart.values(chart.quantiles(rng.random((_TRIES * n_starts, len(chart.prior)))))
    guesses = chart.points(posterior.model.guesses(draws, rng))

    def from_first(starts: Array) -> Summit | None:
        for start in starts:
            if found := climb(posterior.quick_objective, chart.prior, start):
                return found
        return None

    found = posterior.workers.forked(from_first, np.split(guesses, n_starts), "Climbs")
    summits = distinct(posterior, [summit for summit in found if summit])
    if not summits:
        raise InputError(
            f"params: the posterior is zero at all of {len(guesses)} points that were drawn from "
            "the priors. Narrow them, or give the parameters a `ref` at which it is not."
        )
    if not summits[0].has_converged:  # it may have met the end of where the model is quick
        best = posterior.workers.once(lambda: polished(posterior, summits[0].point))
        summits = distinct(posterior, [best or summits[0], *summits[1:]])
    summits = distinct(posterior, [focused(posterior, summits[0], rng), *summits[1:]])
    for _ in range(3):
        best, climber = summits[0], partial(climb, posterior.quick_objective, chart.prior)
        beyond = posterior.workers.forked(climber, rises(posterior, best, summits), "Climbs")
        summits = distinct(posterior, [*summits, *filter(None, beyond)])
        if summits[0].logpost < best.logpost + 1:
            break
    return summits


def focused(posterior: Posterior, summit: Summit, rng: np.random.Generator) -> Summit:
    """With the model made quick and precise around it. All processes call this together."""
    if posterior.is_quick(summit.point[None], roughly=False)[0]:
        return summit
    draws = Sketch(summit.point, summit.covariance).draw(posterior.chart.prior, 700, rng)[0]
    posterior.model.prepare(posterior.chart.values(draws))
    return posterior.workers.once(lambda: polished(posterior, summit.point)) or summit


def polished(posterior: Posterior, start: Array) -> Summit | None:
    """The peak above a point, wherever the climb leads."""
    return climb(posterior.objective, posterior.chart.prior, start)


def distinct(
    posterior: Posterior, summits: Sequence[Summit], objective: Objective | None = None
) -> list[Summit]:
    """Those that lie apart from every higher one, and beyond a dip: climbs end anywhere on a
    plateau."""
    objective, prior = objective or posterior.quick_objective, posterior.chart.prior

    def is_apart(summit: Summit, higher: Summit) -> bool:
        offset = higher.point - summit.point
        return offset @ higher.curvature @ offset > _SAME**2 and any(
            place_at(objective, prior, summit.point + share * offset).logpost
            < summit.logpost - _DIP
            for share in (0.5, 0.25, 0.1, 0.75)
        )

    kept: list[Summit] = []
    for summit in sorted(summits, key=lambda summit: -summit.logpost):
        if all(is_apart(summit, other) for other in kept):
            kept.append(summit)
    return kept
