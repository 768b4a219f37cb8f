"""Where the posterior of the cosmological parameters lives, as far as our likelihoods know."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, optimize

from ..common import Array
from ..spectra.tables import RejectedPoint, Tables
from .space import Space

Residuals = Callable[[Tables, Mapping[str, float]], Array]
"""The whitened difference between a prediction and the data."""

_WALKERS, _SWEEPS = 48, 30
_STEP = 1e-3  # of finite differences: in coordinates, and in the units of `_units`


@dataclass(frozen=True, eq=False)
class Posterior:
    samples: Array
    """(n_samples, n), in the coordinates of a `Space`."""
    centre: Array
    root: Array
    """The lower Cholesky factor of their covariance."""
    nuisance: Array
    """The best values of the nuisance parameters."""

    @classmethod
    def of(cls, samples: Array, nuisance: Array) -> Self:
        covariance = np.atleast_2d(np.cov(samples.T)) + 1e-10 * np.eye(samples.shape[1])
        return cls(samples, samples.mean(axis=0), np.linalg.cholesky(covariance), nuisance)

    def distance(self, points: Array) -> Array:
        """From the centre, in standard deviations."""
        white = linalg.solve_triangular(self.root, (points - self.centre).T, lower=True)
        return np.linalg.norm(white, axis=0)


def locate(
    space: Space,
    tables: Callable[[Array], Tables],
    residuals: Residuals,
    start: Array,
    nuisance: Array,
) -> Posterior:
    """Find the peak, and then sample around it with the nuisance parameters taken as linear.

    `tables` gives those at any coordinates, or raises `RejectedPoint`. Priors count as Gaussians
    between their ends. External priors and other likelihoods are not seen; they only narrow it.
    """
    n, priors = len(space), np.array([*space.cosmological.values(), *space.nuisance.values()]).T
    low, high, mean, sigma, _ = priors
    units = np.append(np.ones(n), np.minimum(sigma[n:], 1))
    bounds = np.append(-np.ones(n), low[n:]), np.append(np.ones(n), high[n:])
    # A flat prior between ends says no more than the ends.
    width = np.where(np.isclose(sigma, (high - low) / np.sqrt(12)), np.inf, sigma)
    last: dict[bytes, Tables] = {}

    def misfit(x: Array) -> Array:
        if (key := x[:n].tobytes()) not in last:
            last.clear()
            last[key] = tables(x[:n])
        values = space.values(x[:n])
        data = residuals(last[key], space.point(values, x[n:]))
        return np.append(data, (np.append(values, x[n:]) - mean) / width)

    def guarded(x: Array) -> Array:
        try:
            return misfit(x)
        except RejectedPoint:
            return np.full(len(first), np.inf)

    def jacobian(x: Array) -> Array:
        here, columns = misfit(x), np.zeros((len(x), len(first)))
        for axis in reversed(range(len(x))):  # the nuisance first, while the tables are at hand
            inwards = 1 if x[axis] + _STEP * units[axis] < bounds[1][axis] else -1
            for step in _STEP * units[axis] * np.array([inwards, -inwards]):
                change = guarded(x + step * (np.arange(len(x)) == axis)) - here
                if np.all(np.isfinite(change)):
                    columns[axis] = change / step
                    break
        return columns.T

    x = np.clip(np.append(start, nuisance), *bounds)
    first = misfit(x)
    x = optimize.least_squares(
        guarded, x, jacobian, bounds, x_scale="jac", ftol=1e-4, max_nfev=25
    ).x
    # Here every prior counts as a Gaussian, so that no direction is without curvature.
    slopes = np.vstack([jacobian(x), np.diag(np.append(np.full(n, 3**0.5), 1 / sigma[n:]))])
    absorbed = linalg.orth(slopes[:, n:] * units[n:]) if len(x) > n else slopes[:, n:]

    def chi2(point: Array) -> float:
        if np.abs(point).max() > 1:
            return np.inf
        found = np.append(guarded(np.append(point, x[n:])), np.zeros(len(x)))
        return found @ found - np.sum((found @ absorbed) ** 2) if np.isfinite(found[0]) else np.inf

    free = slopes[:, :n] - absorbed @ (absorbed.T @ slopes[:, :n])
    return Posterior.of(_sample(chi2, x[:n], np.linalg.inv(free.T @ free)), x[n:])


def _sample(chi2: Callable[[Array], float], peak: Array, covariance: Array) -> Array:
    """Metropolis walkers that start at the peak. Their last half is kept."""
    rng, size = np.random.default_rng(0), len(peak)
    walkers, values, kept = np.tile(peak, (_WALKERS, 1)), np.full(_WALKERS, chi2(peak)), []
    root = np.linalg.cholesky(covariance) / np.sqrt(size)
    for sweep in range(_SWEEPS):
        for index in range(_WALKERS):
            for _ in range(20):  # a peak in a corner of the prior has few ways out
                trial = walkers[index] + rng.choice([0.7, 2.0]) * root @ rng.normal(size=size)
                if np.abs(trial).max() <= 1:
                    break
            if (value := chi2(trial)) - values[index] < 2 * rng.exponential():
                walkers[index], values[index] = trial, value
        if sweep >= _SWEEPS // 2:
            kept.append(walkers.copy())
    return np.concatenate(kept)
