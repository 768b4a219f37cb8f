"""Whether the basins hold a peak already, and their highest point."""

from collections.abc import Sequence

import numpy as np

from ...common import Array
from ..best_fit import peak_in_values
from ..climbing import Summit
from ..posterior import Posterior
from ..search import NEGLIGIBLE
from .basin import Basin
from .density import SurrogateDensity


def needs_basin(posterior: Posterior, basins: Sequence[Basin], summit: Summit) -> bool:
    """Unless it is negligible, or the chains of a basin reach it and their polynomial knows it."""
    if not basins:
        return True
    is_low = summit.logpost < max(basin.summit.logpost for basin in basins) - NEGLIGIBLE
    if is_low and summit.log_mass < max(basin.summit.log_mass for basin in basins) - NEGLIGIBLE:
        return False
    for basin in basins:
        assert basin.polynomials
        fitted = SurrogateDensity(basin.polynomials, posterior)(summit.point[None])[0][0]
        if _is_reached(basin, summit.point) and fitted > summit.logpost - 2:
            return False
    return True


def _is_reached(basin: Basin, point: Array) -> bool:
    """Whether its latest samples pass half-way from its peak to the point."""
    sketch, peak = basin.chains.sketch, basin.summit.point
    offset = sketch.whitening @ (point - peak)
    along = (basin.known.points[-250:] - peak) @ sketch.whitening.T @ offset
    return bool(offset @ offset < 1 or np.mean(along > offset @ offset / 2) > 0.04)


def highest_point(posterior: Posterior, basins: Sequence[Basin]) -> Array:
    """Of the density in the parameters themselves."""
    points = [basin.summit.point for basin in basins]
    for basin in basins:
        assert basin.polynomials
        objective = SurrogateDensity(basin.polynomials, posterior).objective
        if found := peak_in_values(posterior, objective, basin.summit.point):
            points.append(found.point)
    known = posterior.evaluate_here(np.array(points), roughly=True)
    heights = posterior.logpost(known) - posterior.chart.log_slopes(known.points).sum(axis=1)
    return known.points[heights.argmax()]
