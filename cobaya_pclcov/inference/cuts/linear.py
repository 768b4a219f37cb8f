"""What a contaminant does to a linear model, as points leave the data vector and come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...common import Array


class Harm(NamedTuple):
    chi2: float
    """Between the two models, with nothing refitted."""
    step: Array
    """Of the best parameters."""
    levers: Array
    """The covariance of each watched quantity with the parameters, over its σ."""
    biases: Array
    """Of the watched quantities, in σ."""


@dataclass(frozen=True, eq=False)
class Contaminated:
    covariance: Array
    change: Array
    """The contaminated model less the clean one."""
    slopes: Array
    """Of the clean one, (n_points, n_parameters)."""
    precision: Array
    """Of the priors."""
    watched: Array
    """The gradients of the quantities whose bias is limited, (·, n_parameters)."""
    factor: Callable[[int], float]
    """On the χ² of so many points."""

    @property
    def columns(self) -> Array:
        return np.column_stack([self.change, self.slopes])

    def harm(self, products: Array, n_points: int) -> Harm:
        """`products` are Vᵀ C⁻¹ V over the points that are kept, for V the `columns`."""
        products = self.factor(n_points) * products
        curvature = products[1:, 1:] + self.precision
        solved = np.linalg.solve(curvature, np.column_stack([products[1:, 0], self.watched.T]))
        step, spread = solved[:, 0], solved[:, 1:].T
        sigmas = np.sqrt(np.sum(spread * self.watched, axis=1))
        return Harm(products[0, 0], step, spread / sigmas[:, None], self.watched @ step / sigmas)


class Sweep:
    """The matrix [[C, V], [Vᵀ, 0]], swept on the points that are kept (Goodnight 1979).

    Among those it holds −C⁻¹, among the others their covariance given those, and in the corner
    −Vᵀ C⁻¹ V. So k points leave or return by one update of rank k.
    """

    def __init__(self, problem: Contaminated) -> None:
        sigma = np.sqrt(np.diag(problem.covariance))
        columns = problem.columns / sigma[:, None]
        inverse = linalg.inv(problem.covariance / sigma / sigma[:, None])
        weighted = inverse @ columns
        blocks = [[-inverse, weighted], [weighted.T, -columns.T @ weighted]]
        self._matrix, self._size = np.asfortranarray(np.block(blocks)), len(sigma)
        self.kept = np.ones(self._size, bool)

    @property
    def products(self) -> Array:
        return -self._matrix[self._size :, self._size :]

    def rows(self, points: Array) -> Array:
        """For points that are all kept, or all cut: rows whose outer products leave `products`, or
        join it, as those points are switched in this order."""
        own = self._matrix[np.ix_(points, points)]
        root = np.linalg.cholesky(-own if self.kept[points[0]] else own)
        sides = self._matrix[points, self._size :]
        return linalg.solve_triangular(root, sides, lower=True, check_finite=False)

    def switch(self, points: Array) -> None:
        """Those that are kept leave, and the others return."""
        leaving, returning = points[self.kept[points]], points[~self.kept[points]]
        for own, sign in ((leaving, -1), (returning, 1)):
            if len(own):
                columns = self._matrix[:, own]
                inverse = np.linalg.inv(columns[own])
                ratios = columns @ inverse
                linalg.blas.dgemm(-1, ratios, columns, 1, self._matrix, trans_b=1, overwrite_c=1)
                self._matrix[:, own], self._matrix[own] = sign * ratios, sign * ratios.T
                self._matrix[np.ix_(own, own)] = -inverse
        self.kept[points] = ~self.kept[points]
