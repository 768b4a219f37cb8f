"""The integral of a density, by sequential Monte Carlo from a Gaussian (Del Moral et al. 2006).

A pilot chooses the temperatures and the steps. Each later run keeps to those, and so gives an
independent and unbiased estimate of the integral.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy import special

from ...common import Array
from ..sketch import Sketch
from .hamiltonian import FINER, Dynamics, LogDensity
from .health import efficiency

PARTICLES = 128
_KEPT = 0.85  # the efficiency of the weights from one temperature to the next
_MAX_STAGES = 400


@dataclass(frozen=True, eq=False)
class Evidence:
    powers: Array
    """Of the density, rising to 1. The Gaussian has the rest."""
    steps: Array
    estimates: Array
    """ln Z by each run."""

    @property
    def value(self) -> float:
        return float(special.logsumexp(self.estimates) - np.log(len(self.estimates)))

    @property
    def error(self) -> float:
        """From the runs' scatter, but no less than the weights alone would give."""
        least = (len(self.powers) - 1) * (1 / _KEPT - 1) / PARTICLES
        scatter = float(np.var(np.exp(self.estimates - self.value), ddof=1))
        return float(np.sqrt(max(scatter, least) / len(self.estimates)))


def pilot(
    density: LogDensity, sketch: Sketch, dynamics: Dynamics, rng: np.random.Generator
) -> Evidence:
    """Without any estimate yet."""
    powers, steps = [0.0], []
    points, log_weights = sketch.draw(dynamics.prior, PARTICLES, rng)
    dynamics = replace(dynamics, step=max(dynamics.step, 0.3))
    while powers[-1] < 1:
        excess, rise = _excess(density, sketch, points), 1 - powers[-1]
        while (
            efficiency(rise * excess[np.isfinite(excess)]) < _KEPT
            and len(powers) < _MAX_STAGES
            and rise > 1e-12
        ):
            rise *= 0.8
        powers.append(1.0 if rise == 1 - powers[-1] else powers[-1] + rise)
        points, log_weights = (
            _resampled(points, log_weights + rise * excess, rng),
            np.zeros(PARTICLES),
        )
        for _ in range(6):
            points, accepted = dynamics.move(_between(density, sketch, powers[-1]), points, rng)
            dynamics = dynamics.adapted(accepted)
            if accepted > 0.55:
                break
        steps.append(dynamics.step)
    return Evidence(np.array(powers[1:]), np.array(steps), np.zeros(0))


def estimate(
    density: LogDensity,
    sketch: Sketch,
    dynamics: Dynamics,
    plan: Evidence,
    rng: np.random.Generator,
) -> float:
    """ln Z by one run."""
    points, log_weights = sketch.draw(dynamics.prior, PARTICLES, rng)
    total = 0.0
    rises = np.diff(plan.powers, prepend=0)
    for power, rise, step, finer in zip(plan.powers, rises, plan.steps, cycle(FINER)):
        log_weights = log_weights + rise * _excess(density, sketch, points)
        if not np.isfinite(log_weights).any():
            return -np.inf
        total += special.logsumexp(log_weights) - np.log(PARTICLES)
        if power < 1:
            points, log_weights = _resampled(points, log_weights, rng), np.zeros(PARTICLES)
            mixed = _between(density, sketch, power)
            points = replace(dynamics, step=step).move(mixed, points, rng, finer)[0]
    return float(total)


def _excess(density: LogDensity, sketch: Sketch, points: Array) -> Array:
    return density(points)[0] - sketch(points)[0]


def _between(
    density: LogDensity, sketch: Sketch, power: float
) -> Callable[[Array], tuple[Array, Array]]:
    def mixed(points: Array) -> tuple[Array, Array]:
        (logp, gradient), (logq, slope) = density(points), sketch(points)
        return logq + power * (logp - logq), slope + power * (gradient - slope)

    return mixed


def _resampled(points: Array, log_weights: Array, rng: np.random.Generator) -> Array:
    """Systematically."""
    cumulative = np.cumsum(special.softmax(log_weights))
    levels = (np.arange(len(points)) + rng.random()) / len(points)
    return points[np.searchsorted(cumulative, levels * cumulative[-1])]
