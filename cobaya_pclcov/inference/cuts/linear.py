"""What a contaminant does to a linear model, as points leave the data vector and come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...common import Array


class Harm(NamedTuple):
    """Its arrays have a first axis of two: for the peak of the posterior, and for its mean."""

    chi2: float
    """Between the two models, with nothing refitted."""
    steps: Array
    """Of the parameters."""
    levers: Array
    """The response of each watched quantity, in σ, to a pull on each parameter."""
    biases: Array
    """Of the watched quantities, in σ."""

    def shares(self, rows: Array) -> tuple[Array, Array]:
        """What each of some `Sweep.rows` adds to Δχ², and to the biases: to first order, and with
        their σ held, so that losing precision is no gain."""
        misfits = rows[:, :1] - rows[:, 1:] @ self.steps.T
        pulls = np.moveaxis(self.levers @ rows[:, 1:].T, 2, 0)
        return rows[:, 0] ** 2, misfits[:, :, None] * pulls


@dataclass(frozen=True, eq=False)
class Allowance:
    chi2: float
    bias: float
    """In σ."""
    offsets: Array | float = 0.0
    """How far the true biases are known to lie from the linear ones."""

    def excess(self, biases: Array) -> Array:
        """Of biases (..., 2, n_watched)."""
        return np.maximum(np.abs(biases + self.offsets) - self.bias, 0).sum(axis=(-2, -1))

    def allows(self, harm: Harm) -> bool:
        return harm.chi2 <= self.chi2 and not self.excess(harm.biases)

    def strain(self, chi2: Array | float, biases: Array) -> Array:
        """Rises smoothly, and mostly with the limit that is nearest."""
        nearness = np.sum(((biases + self.offsets) / self.bias) ** 8, axis=(-2, -1))
        return ((chi2 / self.chi2) ** 4 + nearness) ** 0.25


@dataclass(frozen=True, eq=False)
class Contaminated:
    covariance: Array
    change: Array
    """The contaminated model less the clean one."""
    slopes: Array
    """Of the clean one, (n_points, n_parameters)."""
    precisions: Array
    """Of the priors, (2, n_parameters, n_parameters): as they hold the peak, and as they hold the
    mean and set the errors. The ends of a flat prior do only the second."""
    watched: Array
    """The gradients of the quantities whose bias is limited, (·, n_parameters)."""
    factor: Callable[[int], float]
    """On the χ² of so many points."""

    @property
    def columns(self) -> Array:
        return np.column_stack([self.change, self.slopes])

    @property
    def loudness(self) -> Array:
        """The contaminant's χ² in each point alone."""
        return self.change**2 / np.diag(self.covariance)

    def harm(self, products: Array, n_points: int) -> Harm:
        """`products` are Vᵀ C⁻¹ V over the points that are kept, for V the `columns`."""
        products = self.factor(n_points) * products
        sides = np.column_stack([products[1:, 0], self.watched.T])
        solved = np.linalg.solve(products[1:, 1:] + self.precisions, sides[None])
        steps, spreads = solved[:, :, 0], solved[:, :, 1:].transpose(0, 2, 1)
        sigmas = np.sqrt(np.sum(spreads[1] * self.watched, axis=1))
        return Harm(
            products[0, 0], steps, spreads / sigmas[:, None], steps @ self.watched.T / sigmas
        )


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
        self.problem, self.kept = problem, np.ones(self._size, bool)

    @property
    def products(self) -> Array:
        return -self._matrix[self._size :, self._size :]

    @property
    def harm(self) -> Harm:
        return self.problem.harm(self.products, int(self.kept.sum()))

    def shares(self, points: Array, harm: Harm) -> tuple[Array, Array]:
        """`Harm.shares` of the `rows`, given the present `harm`."""
        factor = self.problem.factor(int(self.kept.sum()))
        return harm.shares(np.sqrt(factor) * self.rows(points))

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
