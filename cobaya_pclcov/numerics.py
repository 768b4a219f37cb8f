"""Interpolation and quadrature as plain weights, and a hash: for all layers alike."""

import numpy as np
from scipy import sparse

from .common import Array
from .parallel.compiled import compiled


def cubic_weights(position: Array, count: int) -> tuple[Array, Array]:
    """For positions among `count` evenly spaced nodes: the first of the four nodes around each,
    and their Lagrange weights, (4, ...)."""
    first = np.clip(position.astype(np.intp) - 1, 0, count - 4)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    ab, cd = a * b, c * d
    return first, np.array([b * cd / -6, a * cd / 2, ab * d / -2, ab * c / 6])


def cubic_matrix(position: Array, count: int) -> sparse.csr_array:
    """`cubic_weights` as a matrix (len(position), count)."""
    first, weights = cubic_weights(position, count)
    columns = (first[:, None] + np.arange(4)).ravel()
    layout = weights.T.ravel(), columns, 4 * np.arange(len(position) + 1)
    return sparse.csr_array(layout, shape=(len(position), count))


def read_cubic(rows: Array, starts: Array, offsets: Array) -> Array:
    """The same cubics through a single row, or through one row for each start, at that start plus
    each offset: (len(starts), len(offsets)). Beyond the ends they are constant."""
    values = np.empty((len(starts), len(offsets)))
    compiled(_read_cubic)(rows, starts, offsets, values)
    return values


def _read_cubic(rows: Array, starts: Array, offsets: Array, values: Array) -> None:
    last = rows.shape[1] - 1
    for i in range(len(starts)):
        row, out, start = rows[i % len(rows)], values[i], starts[i]
        for j in range(len(offsets)):
            position = min(max(start + offsets[j], 0.0), last)
            first = np.uint64(min(max(int(position) - 1, 0), last - 3))
            x, y = position - first, row[first:]
            slope, bend = y[1] - y[0], (y[2] + y[0]) * 0.5 - y[1]
            twist = (y[3] - y[0]) * (1 / 6) + (y[1] - y[2]) * 0.5
            out[j] = y[0] + x * (slope + (x - 1) * (bend + (x - 2) * twist))


def spline_matrix(nodes: Array, points: Array, *, derivative: int = 0) -> Array:
    """A cubic spline as a matrix (len(points), len(nodes))."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(nodes, np.eye(len(nodes)))(points, derivative)


def gauss_points(edges: Array) -> tuple[Array, Array]:
    """Two Gauss–Legendre points per cell, in increasing order, and their weights."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel(), half.repeat(2)


def hashed(numbers: Array, bits: int) -> Array:
    """So many bits that look random, of whole numbers."""
    mixer = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
    return numbers.astype(np.uint64) * mixer >> np.uint64(64 - bits)
