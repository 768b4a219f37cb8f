"""Where else a peak may lie: profiles of the posterior along each parameter, through a known peak.

A profile takes a few true evaluations across the prior. Splines join them, and the other parameters
follow to first order. Its heights are rough, but it rises again towards a second solution, such as
one of the opposite sign.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ..common import Array
from .climbing import Summit, place_at, slopes_at
from .posterior import Posterior

_LEVELS = 0.002, 0.15, 0.38, 0.62, 0.85, 0.998  # of each prior
_POINTS = 400  # of a profile
_RISE = 0.25  # the share of its fall that a profile has to regain
_MOST = 4


def rises(posterior: Posterior, peak: Summit, known: Sequence[Summit]) -> list[Array]:
    """Starting points beyond a valley, where no peak is known; the most promising first."""
    prior, sigmas = posterior.chart.prior, np.sqrt(np.diag(peak.covariance))
    here = place_at(posterior.objective, prior, peak.point)
    slopes = slopes_at(posterior.objective, prior, here, np.diag(peak.curvature) ** -0.5)
    levels = posterior.chart.quantiles(np.outer(_LEVELS, np.ones(len(prior))))

    def along(axis: int) -> list[tuple[float, Array]]:
        others, middle = np.arange(len(prior)) != axis, peak.point[axis]
        nodes = levels[np.abs(levels[:, axis] - middle) > sigmas[axis], axis]
        nodes = np.sort(np.append(nodes, middle))
        residuals, scalars = posterior.quick_objective(np.where(others, peak.point, nodes[:, None]))
        outputs = np.column_stack([residuals, scalars.sum(axis=1)])
        if np.sum(is_known := np.isfinite(outputs).all(axis=1)) < 3:
            return []
        places = np.linspace(nodes[is_known][0], nodes[is_known][-1], _POINTS)
        joined = CubicSpline(nodes[is_known], outputs[is_known])(places)
        points = np.where(others, peak.point, places[:, None])
        pulls = (joined[:, :-1] - here.residual) @ slopes.jacobian[others].T
        pulls += np.outer(places - middle, slopes.bowl[axis, others])
        moves = -np.linalg.solve(peak.curvature[np.ix_(others, others)], pulls.T).T
        heights = joined[:, -1] - np.sum(joined[:, :-1] ** 2, axis=1) / 2 + prior.logp(points)
        falls = here.logpost - heights + np.sum(moves * pulls, axis=1) / 2
        points[:, others] += moves
        found = []
        for side in (np.flatnonzero(places > middle), np.flatnonzero(places < middle)[::-1]):
            valley = np.maximum.accumulate(falls[side])
            regained = np.where(valley > 2, 1 - falls[side] / np.maximum(valley, 2), 0)
            if len(side) and regained.max() > _RISE:
                point = points[side[regained.argmax()]]
                if all(abs(point[axis] - other.point[axis]) > 2 * sigmas[axis] for other in known):
                    start = (
                        point
                        if posterior.is_quick(point[None])[0]
                        else np.where(others, peak.point, point)
                    )
                    found.append((regained.max(), np.clip(start, prior.low, prior.high)))
        return found

    axes = np.flatnonzero(np.abs(levels - peak.point).max(axis=0) > 4 * sigmas).tolist()
    found = [start for own in posterior.workers.forked(along, axes, "Profiles") for start in own]
    return [point for _, point in sorted(found, key=lambda pair: -pair[0])[:_MOST]]
