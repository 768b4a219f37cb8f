"""Finding a posterior that may be hundreds of times narrower than its prior."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from ..common import Array, InputError

LogPosterior = Callable[[Array], float]


def find_extent(logp: LogPosterior, starts: Sequence[Array], bounds: Array, sigmas: float) -> Array:
    """The box (n, 2) inside `bounds` beyond which the profile has dropped by sigmas² / 2."""
    values = [logp(start) for start in starts]
    if not np.isfinite(max(values)):
        raise InputError(
            "range: the posterior is zero at every point tried. Give the parameters a `ref` near "
            "the peak, or give the range yourself."
        )
    peak, widths = starts[int(np.argmax(values))], np.ptp(bounds, axis=1) / 10
    free = np.arange(len(peak))
    top = -np.inf
    for _ in range(10):  # a fresh simplex of the right shape gets on along a narrow ridge
        previous, (peak, top) = top, _climb(logp, peak, free, widths, bounds)
        widths = np.array([_width(logp, peak, top, axis, bounds) for axis in range(len(peak))])
        if top - previous < 0.01:
            break
    return np.array(
        [
            [_edge(logp, peak, top, axis, side, widths, bounds, sigmas) for side in (0, 1)]
            for axis in range(len(peak))
        ]
    )


def _climb(
    logp: LogPosterior, start: Array, free: Array, widths: Array, bounds: Array
) -> tuple[Array, float]:
    """Maximize over the `free` axes."""
    if not len(free):
        return start, logp(start)

    def point(steps: Array) -> Array:
        moved = start.copy()
        moved[free] += steps * widths[free]
        return np.clip(moved, *bounds.T)

    def cost(steps: Array) -> float:
        outside = (start[free] - point(steps)[free]) / widths[free] + steps
        return min(-logp(point(steps)), 1e100) + float(outside @ outside)

    inwards = np.where(start > bounds.mean(axis=1), -1.0, 1.0)[free]
    simplex = np.vstack([np.zeros(len(free)), np.diag(inwards)])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.01}
    best = point(minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)
    return best, logp(best)


def _width(logp: LogPosterior, peak: Array, top: float, axis: int, bounds: Array) -> float:
    """About one standard deviation along an axis, with the other parameters held."""
    room = bounds[axis] - peak[axis]
    step = room[np.abs(room).argmax()] / 2
    for _ in range(40):
        drop = top - logp(peak + step * (np.arange(len(peak)) == axis))
        if drop < 2:
            break
        step *= max(np.sqrt(0.5 / drop), 0.05)
    return abs(step)


def _edge(
    logp: LogPosterior,
    peak: Array,
    top: float,
    axis: int,
    side: int,
    widths: Array,
    bounds: Array,
    sigmas: float,
) -> float:
    """Walk along the ridge, maximizing over the other parameters, until it is low enough."""
    target, others = sigmas**2 / 2, np.delete(np.arange(len(peak)), axis)
    sign, room = 2 * side - 1, abs(bounds[axis, side] - peak[axis])
    inner, outer, distance = 0.0, np.inf, min(2 * widths[axis], room)
    last, slope = peak, np.zeros(len(peak))
    for _ in range(40):
        guess = np.clip(last + slope * (distance - inner), *bounds.T)
        guess[axis] = np.clip(peak[axis] + sign * distance, *bounds[axis])
        found, value = _climb(logp, guess, others, widths, bounds)
        drop = top - value
        if drop >= target:
            outer = distance
        elif distance >= room:
            return bounds[axis, side]
        else:
            slope, last, inner = (found - last) / (distance - inner), found, distance
        if target <= drop < 1.15 * target or outer < 1.05 * inner:
            break
        distance = min(distance * min(1.02 * np.sqrt(target / max(drop, 1e-9)), 2.5), room)
        if not inner < distance < outer:
            distance = (inner + outer) / 2
    return peak[axis] + sign * min(outer, room)
