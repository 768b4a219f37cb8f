"""Climbing to a peak of a posterior: Gauss–Newton steps, damped, bent and kept within the prior."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..common import Array, log
from .chart import SimplePrior

Objective = Callable[[Array], tuple[Array, Array]]
"""From points (m, n) to residuals r (m, ·) and scalars s (m, ·), with ln L = Σ s − r² / 2. The
likelihood is zero where they are not finite."""

_STEP, _WIDE_STEP = 0.1, 0.5  # of first and second differences, in conditional standard deviations
_MAX_STEPS = 60
_BENDS = 2  # corrections of a step for the curve of its valley; each costs one evaluation


@dataclass(frozen=True, eq=False)
class Summit:
    point: Array
    logpost: float
    """With the simple prior."""
    fisher: Array
    """The curvature of −ln L that the residuals give, from their first derivatives."""
    curvature: Array
    """That of the whole posterior, with a flat prior counted as a Gaussian of its own variance."""
    has_converged: bool

    @property
    def covariance(self) -> Array:
        return inverse(self.curvature)

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.logpost - np.linalg.slogdet(self.curvature)[1] / 2


@dataclass(frozen=True, eq=False)
class Place:
    """An objective at one point."""

    point: Array
    residual: Array
    scalars: Array
    logpost: float


@dataclass(frozen=True, eq=False)
class Slopes:
    """Its derivatives there."""

    jacobian: Array
    """Of the residual, (n, ·)."""
    gradient: Array
    """Of the sum of the scalars."""
    bowl: Array
    """Minus the second derivatives of that sum."""


def inverse(curvature: Array) -> Array:
    """Whatever the units of the parameters."""
    scale = np.outer(*2 * [np.diag(curvature) ** -0.5])
    return np.linalg.inv(curvature * scale) * scale


def place_at(objective: Objective, prior: SimplePrior, point: Array) -> Place:
    (residual,), (scalars,) = objective(point[None])
    with np.errstate(all="ignore"):
        logpost = float(scalars.sum() - residual @ residual / 2 + prior.logp(point))
    return Place(point, residual, scalars, logpost if np.isfinite(logpost) else -np.inf)


def climb(
    objective: Objective,
    prior: SimplePrior,
    start: Array,
    *,
    held: Array | None = None,
    tolerance: float = 0.02,
) -> Summit | None:
    """The nearest peak; None if the posterior is zero at `start`.

    The coordinates that `held` marks stay fixed. It stops when a further step would gain less than
    `tolerance` in ln p.
    """
    here = place_at(objective, prior, np.clip(start, prior.low, prior.high))
    if here.logpost == -np.inf:
        return None
    box = prior if held is None else prior.holding(here.point, held)
    floor, sigmas, bowl = np.diag(prior.widths**-2.0), 1e-3 * prior.widths, None
    damping = 1 + here.residual @ here.residual / max(len(here.residual), 1)
    for count in range(_MAX_STEPS):
        slopes = slopes_at(
            objective, box, here, sigmas, None if count < 3 or not count % 3 else bowl
        )
        bowl, hessian = slopes.bowl, hessian_of(slopes, prior)
        before, sigmas = sigmas, np.diag(hessian + floor) ** -0.5
        higher, damping, gain = _step(objective, box, here, slopes, hessian, floor, damping)
        here, is_done = higher or here, gain < tolerance
        if (is_done or not higher) and np.all(np.abs(np.log(before / sigmas)) < 1):
            break  # and the differences had about the right size
    log.debug("Climbed to ln p = %.2f in %d steps; %.2g is left.", here.logpost, count + 1, gain)
    # If no step gains, a promise of little more shows only that the differences are coarse.
    return summit_at(here, slopes, prior, has_converged=gain < max(tolerance, 0.3))


def summit_at(here: Place, slopes: Slopes, prior: SimplePrior, *, has_converged: bool) -> Summit:
    flat = np.diag(prior.flat_precision)
    fisher, curvature = slopes.jacobian @ slopes.jacobian.T, hessian_of(slopes, prior) + flat
    return Summit(here.point, here.logpost, fisher, curvature, has_converged)


def hessian_of(slopes: Slopes, prior: SimplePrior) -> Array:
    """The curvature of −ln p, to which a flat prior adds nothing."""
    bowl = _positive(slopes.bowl + np.diag(prior.precision), prior.widths)
    return slopes.jacobian @ slopes.jacobian.T + bowl


def slopes_at(
    objective: Objective, box: SimplePrior, here: Place, sigmas: Array, bowl: Array | None = None
) -> Slopes:
    """By differences, given rough conditional standard deviations. A known `bowl` is kept."""
    size = len(box)
    steps = _STEP * sigmas * np.where(here.point + _STEP * sigmas < box.high, 1, -1)
    jacobian, changes = np.zeros((size, len(here.residual))), np.zeros((size, len(here.scalars)))
    axes = np.flatnonzero(box.high > box.low)
    for _ in range(2):  # the other way, where the likelihood is zero on one side
        if not len(axes):
            break
        residuals, scalars = objective(here.point + np.diag(steps)[axes])
        found = np.isfinite(residuals).all(axis=1) & np.isfinite(scalars).all(axis=1)
        jacobian[axes[found]] = (residuals[found] - here.residual) / steps[axes[found], None]
        changes[axes[found]] = scalars[found] - here.scalars
        axes = axes[~found]
        steps[axes] *= -1
        axes = axes[(box.low < here.point + steps)[axes] & (here.point + steps < box.high)[axes]]
    if bowl is None:
        bowl = _bowl(objective, box, here.point, _WIDE_STEP * sigmas, changes != 0)
    gradient = changes.sum(axis=1) / steps + changes.any(axis=1) * np.diag(bowl) * steps / 2
    return Slopes(jacobian, gradient, bowl)


def _bowl(
    objective: Objective, box: SimplePrior, point: Array, steps: Array, reads: Array
) -> Array:
    """`reads` (n, n_scalars) says which coordinates each scalar depends on."""
    bowl, axes = np.zeros((len(box),) * 2), np.flatnonzero(reads.any(axis=1))
    if not len(axes):
        return bowl
    moves, room = np.diag(steps), steps * reads.any(axis=1)
    pairs = [(i, j) for i, j in combinations(axes, 2) if np.any(reads[i] & reads[j])]
    offsets = [0 * steps, *moves[axes], *-moves[axes], *(moves[i] + moves[j] for i, j in pairs)]
    centre = np.clip(point, box.low + room, box.high - room)
    values = objective(np.clip(centre + np.array(offsets), box.low, box.high))[1].sum(axis=1)
    up = np.zeros(len(box))
    with np.errstate(invalid="ignore"):
        up[axes], down, both = np.split(values[1:] - values[0], [len(axes), 2 * len(axes)])
        bowl[axes, axes] = -(up[axes] + down)
        for (i, j), value in zip(pairs, both, strict=True):
            bowl[i, j] = bowl[j, i] = up[i] + up[j] - value
    return np.where(np.isfinite(bowl), bowl, 0) / np.outer(steps, steps)


def _positive(matrix: Array, widths: Array) -> Array:
    """Without its negative curvatures."""
    if not np.any(matrix - np.diag(np.diag(matrix))):
        return np.maximum(matrix, 0)
    scale = np.outer(*2 * [np.sqrt(np.abs(np.diag(matrix)) + widths**-2.0)])
    values, vectors = np.linalg.eigh(matrix / scale)
    return (vectors * np.maximum(values, 0)) @ vectors.T * scale


def _step(
    objective: Objective,
    box: SimplePrior,
    here: Place,
    slopes: Slopes,
    hessian: Array,
    floor: Array,
    damping: float,
) -> tuple[Place | None, float, float]:
    """A higher place if there is one, the next damping, and what an undamped step promised."""
    gradient = slopes.gradient + box.gradient(here.point) - slopes.jacobian @ here.residual
    low, high = box.low - here.point, box.high - here.point

    def promise(step: Array) -> float:
        return float(gradient @ step - step @ hessian @ step / 2)

    gain = promise(bounded_step(hessian + 0.1 * floor, gradient, low, high))
    for _ in range(12):
        damped = hessian + damping * floor
        step = bounded_step(damped, gradient, low, high)
        hope, best, last = promise(step), here, -np.inf
        for _ in range(1 + _BENDS):
            trial = place_at(objective, box, np.clip(here.point + step, box.low, box.high))
            best = trial if trial.logpost > best.logpost else best
            if trial.logpost - here.logpost > 0.7 * hope or trial.logpost <= last:
                break
            last, bend = trial.logpost, trial.residual - here.residual - step @ slopes.jacobian
            step = bounded_step(damped, gradient - slopes.jacobian @ bend, low, high)
        if best is not here:
            share = (best.logpost - here.logpost) / max(hope, 1e-300)
            return (
                best,
                max(damping * (0.1 if share > 0.6 else 3 if share < 0.2 else 1), 0.01),
                gain,
            )
        if hope < 1e-4:
            break
        damping = max(8 * damping, 1)
    return None, 1.0, gain


def bounded_step(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The step between `low` and `high` that most raises gradient · s − s · hessian · s / 2."""
    scale = np.diag(hessian) ** -0.5
    matrix, pull = hessian * np.outer(scale, scale), gradient * scale
    low, high, step = low / scale, high / scale, np.zeros(len(scale))
    free = ((low < 0) | (pull > 0)) & ((high > 0) | (pull < 0)) & (high > low)
    for _ in range(4 * len(step) + 1):
        move = np.zeros(len(step))
        move[free] = np.linalg.solve(matrix[np.ix_(free, free)], (pull - matrix @ step)[free])
        room = np.full(len(step), np.inf)
        np.divide(np.where(move > 0, high, low) - step, move, out=room, where=move != 0)
        first = room.argmin()
        if room[first] < 1:  # as far as the first end, which then holds its coordinate
            step += room[first] * move
            step[first], free[first] = high[first] if move[first] > 0 else low[first], False
            continue
        step += move
        inwards = (pull - matrix @ step) * np.where(step >= high, -1, 1) * (~free & (high > low))
        if inwards.max() < 1e-9:
            break
        free[inwards.argmax()] = True
    return step * scale
