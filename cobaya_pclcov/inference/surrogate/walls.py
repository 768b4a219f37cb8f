"""Planes that keep the surrogate out of where the posterior is zero.

A polynomial knows nothing of such a place, and may even rise there. Each plane lies beyond all
the points that are known to be allowed, and it is soft, so that one too near shows in the weights.
"""

import numpy as np
from scipy import special

from ...common import Array
from ..sketch import Sketch

_MOST = 6
_FEWEST = 8  # forbidden points that a plane must shut out
_SOFTNESS = 0.3  # in standard deviations of the allowed points


def walls_between(allowed: Array, forbidden: Array) -> Array:
    """Rows (a, b), each of which adds −max(a · y + b, 0)² / 2 to ln p; (n_walls, n + 1)."""
    size, walls = allowed.shape[1], list[Array]()
    if len(allowed) < 5 * size:
        return np.zeros((0, size + 1))
    sketch = Sketch.of(allowed)
    inside, outside = ((x - sketch.mean) @ sketch.whitening.T for x in (allowed, forbidden))
    while len(outside) >= _FEWEST and len(walls) < _MOST:
        # One plane can serve only for the points on one side.
        units = outside / np.linalg.norm(outside, axis=1, keepdims=True)
        side = units @ units[np.argmax(np.sum(units @ units[:200].T > 0.5, axis=1))] > 0
        normal = _separating(inside, outside[side])
        edge = np.max(inside @ normal)
        if np.sum(shut := outside @ normal > edge) < _FEWEST:
            break
        row = normal @ sketch.whitening
        walls.append(np.append(row, -edge - row @ sketch.mean) / _SOFTNESS)
        outside = outside[~shut]
    return np.reshape(walls, (-1, size + 1))


def _separating(inside: Array, outside: Array) -> Array:
    """A unit normal that points outwards, by logistic regression."""
    rows = np.vstack([inside, outside])
    rows, labels = np.column_stack([rows, np.ones(len(rows))]), np.arange(len(rows)) >= len(inside)
    weights, ridge = np.zeros(rows.shape[1]), 0.01 * np.eye(rows.shape[1])
    for _ in range(25):
        chances = special.expit(rows @ weights)
        curvature = (rows.T * (chances * (1 - chances) + 1e-4)) @ rows + ridge
        weights += np.linalg.solve(curvature, rows.T @ (labels - chances) - ridge @ weights)
    return weights[:-1] / np.linalg.norm(weights[:-1])
