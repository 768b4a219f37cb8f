"""Finding the posterior of the cosmological parameters, as far as our likelihoods know it."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ..common import Array, log
from ..inference.chart import SimplePrior
from ..inference.climbing import Objective, Summit, climb, place_at, slopes_at, summit_at
from ..inference.sketch import Sketch
from ..spectra.tables import RejectedPoint, Tables
from .cloud import Cloud
from .space import Space
from .task import Task

_WALKERS = 40
_SWEEPS = 16  # of the walkers, before their proposal is made again
_STAGES = 2, 6  # the fewest and the most


def locate(task: Task, tables: Callable[[Array], Tables], starts: Array, nuisance: Array) -> Cloud:
    """Climb from the best of the `starts`, and sample with the nuisance parameters as linear.

    `tables` gives those at any coordinates, or raises `RejectedPoint`.
    """
    space, prior = task.space, _prior(task.space)
    objective = _objective(
        task, tables, np.column_stack([starts, np.tile(nuisance, (len(starts), 1))])
    )
    places = (place_at(objective, prior, np.append(start, nuisance)) for start in starts)
    start = max(places, key=lambda place: place.logpost).point
    if not (summit := climb(objective, prior, start, tolerance=0.1)):
        raise RejectedPoint("the posterior is zero at every point that was tried")
    size = len(space)
    logp = _marginal(objective, prior, summit, size)
    samples = _sample(space, logp, summit.point[:size], summit.covariance[:size, :size])
    means, sigmas = (np.round(f(space.values(samples), axis=0), 4) for f in (np.mean, np.std))
    log.debug("The interpolation finds the posterior at %s ± %s.", means, sigmas)
    return Cloud.of(samples, space.amplitude, summit.point[size:])


def _prior(space: Space) -> SimplePrior:
    """Of the coordinates, and then the nuisance parameters."""
    ones, nuisance = np.ones(len(space)), space.nuisance_prior
    slope = space.is_log * np.diff(space.ends, axis=0)[0] / 2  # flat in the parameter itself
    return SimplePrior(
        np.append(-ones, nuisance.low),
        np.append(ones, nuisance.high),
        np.append(0 * ones, nuisance.mean),
        np.append(0 * ones, nuisance.precision),
        np.append(slope, nuisance.slope),
    )


def _objective(task: Task, tables: Callable[[Array], Tables], trials: Array) -> Objective:
    """`trials` are points, at one of which it can be evaluated."""
    space, size = task.space, len(task.space)
    _, _, mean, sigma, _ = np.transpose(list(space.cosmological.values()))
    remembered = lru_cache(maxsize=2)(lambda coordinates: tables(np.array(coordinates)))

    def at(point: Array) -> tuple[Array, float] | None:
        named = space.named(values := space.values(point[:size]), point[size:])
        scalar = space.log_prior(named) if space.log_prior else 0.0
        with suppress(RejectedPoint):
            residuals = task.residuals(remembered(tuple(point[:size])), space.inputs(named))
            return np.append(residuals, (values - mean) / sigma), scalar
        return None

    if not (first := next(filter(None, map(at, trials)), None)):
        raise RejectedPoint("the model fails at every point that was tried")
    failure = np.full(len(first[0]), np.nan), np.nan

    def objective(points: Array) -> tuple[Array, Array]:
        residuals, scalars = zip(*(at(point) or failure for point in points), strict=True)
        return np.array(residuals), np.array(scalars)[:, None]

    return objective


def _marginal(
    objective: Objective, prior: SimplePrior, summit: Summit, size: int
) -> Callable[[Array], float]:
    """ln p of the first `size` coordinates, with the others at their best, to first order."""
    peak = place_at(objective, prior, summit.point)
    slopes = slopes_at(objective, prior, peak, np.diag(summit.curvature) ** -0.5)
    # Along a degeneracy the gain cancels a χ² of thousands. So the curvature must be that of these
    # very slopes, and the gradient that the climb has left counts, unless a prior's end holds it.
    curvature = summit_at(peak, slopes, prior, has_converged=True).curvature
    inverse = np.linalg.inv(curvature[size:, size:])
    gradient = slopes.gradient + prior.gradient(peak.point) - slopes.jacobian @ peak.residual
    left = (gradient * (prior.low < peak.point) * (peak.point < prior.high))[size:]

    def logp(coordinates: Array) -> float:
        here = place_at(objective, prior, np.append(coordinates, peak.point[size:]))
        if here.logpost == -np.inf:
            return -np.inf
        pull = slopes.jacobian[size:] @ (here.residual - peak.residual) - left
        pull += slopes.bowl[size:] @ (here.point - peak.point)
        return here.logpost + pull @ inverse @ pull / 2

    return logp


def _sample(space: Space, logp: Callable[[Array], float], peak: Array, covariance: Array) -> Array:
    """Metropolis walkers, from a Gaussian. They learn the ridge until they stop spreading."""
    rng, size = np.random.default_rng(0), len(peak)
    ones = np.ones(size)
    walkers = Sketch(peak, covariance).draw(
        SimplePrior(-ones, ones, *np.zeros((3, size))), _WALKERS, rng
    )[0]
    values, top = np.array([logp(walker) for walker in walkers]), logp(peak)
    is_off = ~(values > top - size - 3)  # a curved ridge
    walkers[is_off], values[is_off] = peak, top
    root, history, cloud = np.linalg.cholesky(covariance), [], Cloud.of(walkers, None, peak)
    for stage in range(_STAGES[1]):
        spent = 0
        for _ in range(20 * _SWEEPS):  # a step that leaves the prior costs nothing
            steps = rng.normal(size=(_WALKERS, size)) @ root.T / np.sqrt(size)
            steps *= rng.choice([0.7, 2.2], (_WALKERS, 1))
            trials = cloud.bend.bent(cloud.bend.straight(walkers) + steps)
            for index in np.flatnonzero(np.abs(trials).max(axis=1) <= 1):
                if (value := logp(trials[index])) - values[index] > -rng.exponential():
                    walkers[index], values[index] = trials[index], value
                if (spent := spent + 1) % _WALKERS == 0:
                    history.append(walkers.copy())
            if spent >= _SWEEPS * _WALKERS:
                break
        history.append(walkers.copy())
        samples = np.concatenate(history[len(history) // 2 :])
        spread = cloud.white(samples).std(axis=0).max()
        cloud = Cloud.of(samples, space.amplitude, peak)
        root = cloud.root
        if stage + 1 >= _STAGES[0] and spread < 1.25:
            break
    return samples
