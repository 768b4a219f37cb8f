"""Interpolation and quadrature as plain weights, for the spectra and the covariance alike."""

import numpy as np
from scipy import sparse

from .common import Array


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


def spline_matrix(nodes: Array, points: Array) -> Array:
    """A cubic spline as a matrix (len(points), len(nodes))."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(nodes, np.eye(len(nodes)))(points)


def gauss_points(edges: Array) -> tuple[Array, Array]:
    """Two Gauss–Legendre points per cell, in increasing order, and their weights."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel(), half.repeat(2)
