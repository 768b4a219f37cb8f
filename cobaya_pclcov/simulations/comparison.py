"""The tests of García-García, Alonso & Bellini 2019, section 3, for any two covariances."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common import Array
from ..whitening import NotPositiveDefinite, Whitening, hartlap_factor


@dataclass(frozen=True, eq=False)
class Reference:
    """The covariance that the others are judged by."""

    name: str
    matrix: Array
    noise: Array
    """The rms error of each of its σ, relative to it."""
    residuals: Array | None = None
    """For simulations: their data vectors less the mean, one per row."""

    @classmethod
    def from_simulations(cls, vectors: Array) -> Self:
        residuals = vectors - vectors.mean(axis=0)
        matrix = residuals.T @ residuals / (len(vectors) - 1)
        noise = np.std(residuals**2 / np.diag(matrix), axis=0) / (2 * np.sqrt(len(vectors)))
        return cls("simulations", matrix, noise, residuals)

    def sigma_error(self, matrix: Array) -> Array:
        """σ / σ_reference − 1; a negative variance counts as σ = 0."""
        return np.sqrt(np.maximum(np.diag(matrix), 0) / np.diag(self.matrix)) - 1

    def chi2(self, matrix: Array, points: Array) -> Array | None:
        """Under `matrix`, the χ² of each simulation in these points, or else its mean alone.

        None if `matrix` is not positive definite there.
        """
        if (whitening := whitening_of(matrix, points)) is None:
            return None
        if self.residuals is None:
            ratio = whitening.whiten(whitening.whiten(self.matrix[np.ix_(points, points)]).T)
            return np.array([np.trace(ratio)])
        count = len(self.residuals)
        return (
            np.sum(whitening.whiten(self.residuals[:, points].T) ** 2, axis=0) * count / (count - 1)
        )


def parameter_errors(
    matrix: Array, n_sims: int | None, points: Array, derivatives: Array, priors: Array
) -> Array | None:
    """Fisher errors in `points`, from `derivatives` (n_points, n_parameters) and the priors'
    widths, with the Hartlap factor for `n_sims`. None if the matrix cannot be inverted."""
    factor = hartlap_factor(n_sims, len(points)) if n_sims else 1
    if factor <= 0 or (whitening := whitening_of(matrix, points)) is None:
        return None
    response = whitening.whiten(derivatives[points] * priors)
    fisher = factor * response.T @ response + np.eye(len(priors))
    return priors * np.sqrt(np.diag(np.linalg.inv(fisher)))


def whitening_of(matrix: Array, points: Array) -> Whitening | None:
    try:
        return Whitening(matrix[np.ix_(points, points)])
    except NotPositiveDefinite:
        return None


def correlation(matrix: Array) -> Array:
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    return matrix / np.outer(sigma, sigma)
