"""Hamiltonian Monte Carlo for many chains at once, which bounce off the ends of the priors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ..chart import SimplePrior
from ..sketch import Sketch

LogDensity = Callable[[Array], tuple[Array, Array]]
"""From points (m, n) to ln p (m,) and its gradient (m, n)."""

FINER = 1, 1, 0.4
"""Factors on the step, for one trajectory after another."""

_DURATION = 1.5  # of a trajectory: a quarter of a turn in a Gaussian
_MAX_LEAPS = 200
_ACCEPTED = 0.8
_MAX_BOUNCES = 200  # in one leap


@dataclass(frozen=True, eq=False)
class Dynamics:
    prior: SimplePrior
    sketch: Sketch
    """Of the density. Its covariance is that of the velocities."""
    step: float

    def move(
        self, density: LogDensity, points: Array, rng: np.random.Generator, finer: float = 1.0
    ) -> tuple[Array, float]:
        """The points after one trajectory each, and the share of those that was accepted.

        Small steps get a chain out of a narrow end of the posterior: `finer` shortens them all,
        and a few chains always take shorter ones.
        """
        count, covariance = len(points), self.sketch.covariance
        step = self.step * finer
        leaps = int(np.ceil(min(_DURATION / step, _MAX_LEAPS) * rng.uniform(0.6, 1.4)))
        steps = step * np.where(rng.random(count) < 0.15, 0.15 ** rng.random(count), 1.0)
        kicks = rng.standard_normal(points.shape)
        velocity, trial, lost = kicks @ self.sketch.root.T, points.copy(), np.zeros(count, bool)
        with np.errstate(all="ignore"):
            before, gradient = density(trial)
            after = before
            for leap in range(leaps):
                velocity += gradient @ covariance * (steps * (1 if leap else 0.5))[:, None]
                ends = self.prior.low, self.prior.high
                compiled(_drift)(trial, velocity, steps, *ends, covariance, lost)
                after, gradient = density(trial)
            velocity += gradient @ covariance * (steps / 2)[:, None]
            kinetic = np.sum((velocity @ self.sketch.whitening.T) ** 2 - kicks**2, axis=1) / 2
            accepted = ~lost & (after - before - kinetic > -rng.exponential(size=count))
        return np.where(accepted[:, None], trial, points), float(accepted.mean())

    def adapted(self, accepted: float) -> Self:
        """With a step that is nearer to the right share of accepted trajectories."""
        factor = np.exp((1.0 if accepted > 0.3 else 1.5) * (accepted - _ACCEPTED))
        return replace(self, step=float(np.clip(self.step * factor, 1e-4, 1.0)))


def _drift(
    points: Array,
    velocities: Array,
    times: Array,
    low: Array,
    high: Array,
    covariance: Array,
    lost: Array,
) -> None:
    """In place. A point that bounces too often, or has no finite velocity, is `lost`."""
    size = points.shape[1]
    for chain in range(len(points)):
        x, v, left, bounces = points[chain], velocities[chain], times[chain], 0
        while left > 0 and not lost[chain]:
            time, wall = left, -1
            for i in range(size):
                if not abs(v[i]) < np.inf:
                    lost[chain] = True
                elif v[i] > 0 and x[i] + time * v[i] > high[i]:
                    time, wall = (high[i] - x[i]) / v[i], i
                elif v[i] < 0 and x[i] + time * v[i] < low[i]:
                    time, wall = (low[i] - x[i]) / v[i], i
            if lost[chain] or bounces > _MAX_BOUNCES:
                lost[chain] = True
                break
            for i in range(size):
                x[i] = min(max(x[i] + time * v[i], low[i]), high[i])
            left, bounces = left - time, bounces + 1
            if wall >= 0:  # the reflection that keeps the kinetic energy
                push = 2 * v[wall] / covariance[wall, wall]
                for i in range(size):
                    v[i] -= push * covariance[wall, i]
