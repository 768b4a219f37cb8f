"""What the basins hold and what they miss, and their highest point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...common import Array
from ..best_fit import peak_in_values
from ..chart import SimplePrior
from ..climbing import Summit, climb
from ..posterior import Evaluated, Posterior
from ..search import NEGLIGIBLE, distinct
from ..sketch import Sketch
from .basin import Basin, density_of
from .density import SurrogateDensity

_FURTHER, _PROBES = (2, 4, 8, 16), 100  # times the width of a basin, and the points at each
_PRIOR_REACH = 3.5  # standard deviations
_TOO_LOW = 4.0  # in ln p
_VARIANCE = 0.1  # the relative change of a variance that matters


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


def hidden_peak(posterior: Posterior, basin: Basin, axis: int) -> Summit | None:
    """Another one, above the samples at either end of an axis along which the chains mix badly."""
    assert basin.draws
    points = basin.draws.points.reshape(-1, len(posterior.names))
    ranks = (np.array([0.002, 0.03, 0.97, 0.998]) * len(points)).astype(int)
    climber = partial(climb, posterior.quick_objective, posterior.chart.prior)
    found = posterior.workers.forked(
        climber, list(points[points[:, axis].argsort()[ranks]]), "Climbs"
    )
    others = (summit for summit in found if summit and summit.has_converged)
    return next((s for s in others if len(distinct(posterior, [basin.summit, s])) > 1), None)


def missed(
    posterior: Posterior, basins: Sequence[Basin], index: int, log_z: float, seed: list[int]
) -> Evaluated | None:
    """Points far around a basin that hold enough of the posterior to change a width, and where the
    surrogate is much too low. No sample of it would show them. The heaviest comes first."""
    rng, sketch = np.random.default_rng(seed), basins[index].chains.sketch
    box = _plausible(posterior.chart.prior, sketch)
    for scale in _FURTHER:
        wide = Sketch(sketch.mean, scale**2 * sketch.covariance)
        points, log_weights = wide.draw(box, _PROBES, rng)
        if not (quick := posterior.is_quick(points)).any():
            continue
        found = posterior.evaluate(points := points[quick], roughly=True)
        true = posterior.logpost(found)
        fitted = np.max(
            [density_of(posterior, basins, i)(points)[0] for i in range(len(basins))], 0
        )
        logs = true - wide(points)[0] + log_weights[quick] - np.log(_PROBES) - log_z
        shares = np.where(true > fitted + _TOO_LOW, np.exp(np.minimum(logs, 0)), 0)
        if shares.sum() * scale**2 > _VARIANCE:
            return found.where(np.argsort(-shares)[: np.count_nonzero(shares)])
    return None


def _plausible(prior: SimplePrior, sketch: Sketch) -> SimplePrior:
    """Without the far tails of Gaussian priors, where a model is often undefined."""
    reach = _PRIOR_REACH * prior.widths
    low = np.where(prior.precision > 0, np.minimum(prior.mean, sketch.mean) - reach, -np.inf)
    high = np.where(prior.precision > 0, np.maximum(prior.mean, sketch.mean) + reach, np.inf)
    return replace(prior, low=np.maximum(prior.low, low), high=np.minimum(prior.high, high))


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
