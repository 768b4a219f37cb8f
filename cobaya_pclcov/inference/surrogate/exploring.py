"""Further peaks: searching a polynomial for them, and whether a basin holds them already."""

from collections.abc import Sequence

import numpy as np

from ...common import Array
from ..best_fit import peak_in_values
from ..climbing import Summit, climb, place_at
from ..posterior import Posterior
from ..search import distinct, polished
from .basin import Basin
from .density import Density

NEGLIGIBLE = 12.0  # in ln p, below the highest peak
_LEVELS = 0.05, 0.3, 0.7, 0.95  # the quantiles of each prior from which the search starts
_MOST = 4  # peaks of a polynomial that are climbed truly
_TRIALS = 160  # starts, at most, before only the outer levels are kept


def further_summits(posterior: Posterior, basins: Sequence[Basin], index: int) -> list[Summit]:
    """A prediction is nearly a polynomial in most nuisance parameters, so a basin's fit holds far
    beyond it. Each parameter in turn is held far away while the others follow, and then let go."""
    basin, prior = basins[index], posterior.chart.prior
    assert basin.polynomials
    objective, peak = Density(basin.polynomials, posterior).objective, basin.summit.point
    sketch, size = basin.chains.sketch, len(prior)
    levels = _LEVELS if size * len(_LEVELS) <= _TRIALS else (_LEVELS[0], _LEVELS[-1])
    targets = posterior.chart.quantiles(np.outer(levels, np.ones(size)))
    is_far = np.abs(targets - sketch.mean) > 2.5 * np.sqrt(np.diag(sketch.covariance))

    def from_afar(task: Array) -> Summit | None:
        held = np.arange(size) == task[1]
        with np.errstate(all="ignore"):
            far = climb(
                objective, prior, np.where(held, targets[task[0]], peak), held=held, tolerance=3
            )
            return far and climb(objective, prior, far.point, tolerance=0.1)

    found = posterior.workers.forked(from_afar, list(np.argwhere(is_far)), "Climbs")
    lowest = max(other.summit.logpost for other in basins) - 4 * NEGLIGIBLE
    peaks = [s for s in distinct([s for s in found if s]) if s.logpost > lowest]
    hopes = [summit.point for summit in peaks if not _is_reached(basins, summit.point)]

    def truly(point: Array) -> Summit | None:
        if posterior.is_quick(point[None])[0]:
            return climb(posterior.quick_objective, prior, point)
        # A climb is slow here, and most peaks so far off are the polynomial's alone.
        is_high = place_at(posterior.objective, prior, point).logpost > lowest
        return polished(posterior, point) if is_high else None

    return [s for s in posterior.workers.forked(truly, hopes[:_MOST], "Climbs") if s]


def needs_basin(posterior: Posterior, basins: Sequence[Basin], summit: Summit) -> bool:
    """Unless it is negligible, or the chains of a basin reach it and their polynomial knows it."""
    if not basins:
        return True
    is_low = summit.logpost < max(basin.summit.logpost for basin in basins) - NEGLIGIBLE
    if is_low and summit.log_mass < max(basin.summit.log_mass for basin in basins) - NEGLIGIBLE:
        return False
    for basin in basins:
        assert basin.polynomials
        fitted = Density(basin.polynomials, posterior)(summit.point[None])[0][0]
        if _is_reached([basin], summit.point) and fitted > summit.logpost - 2:
            return False
    return True


def _is_reached(basins: Sequence[Basin], point: Array) -> bool:
    """Whether the latest samples of any basin pass half-way from its peak to the point."""
    for basin in basins:
        sketch, peak = basin.chains.sketch, basin.summit.point
        offset = sketch.whitening @ (point - peak)
        along = (basin.known.points[-250:] - peak) @ sketch.whitening.T @ offset
        if offset @ offset < 1 or np.mean(along > offset @ offset / 2) > 0.04:
            return True
    return False


def highest_point(posterior: Posterior, basins: Sequence[Basin]) -> Array:
    """Of the density in the parameters themselves."""
    points = [basin.summit.point for basin in basins]
    for basin in basins:
        assert basin.polynomials
        objective = Density(basin.polynomials, posterior).objective
        if found := peak_in_values(posterior, objective, basin.summit.point):
            points.append(found.point)
    known = posterior.evaluate_here(np.array(points), roughly=True)
    heights = posterior.logpost(known) - posterior.chart.log_slopes(known.points).sum(axis=1)
    return known.points[heights.argmax()]
