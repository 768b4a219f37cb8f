"""The Gaussian likelihood, and its corrections for a covariance estimated from simulations."""

import numpy as np
from scipy import linalg

from .common import Array, InputError, log

_SINGULAR = 1e-11  # the share of a point's variance that the points before it do not explain


class NotPositiveDefinite(Exception):
    def __init__(self, points: Array) -> None:
        super().__init__(points)
        self.points = points
        """Marks the points that weigh most in the directions without variance."""


class Whitening:
    """One Cholesky factorization, of the correlation matrix. It never repairs the matrix."""

    def __init__(self, covariance: Array) -> None:
        variance = np.diag(covariance)
        if not np.all(variance > 0):
            raise NotPositiveDefinite(~(variance > 0))
        self._sigma = np.sqrt(variance)
        correlation = covariance / self._sigma / self._sigma[:, None]
        self._lower, failed = linalg.lapack.dpotrf(correlation.T, lower=True, clean=True)
        if failed or np.diag(self._lower).min() ** 2 < _SINGULAR:
            _, vectors = linalg.eigh(correlation, subset_by_value=(-np.inf, 10 * _SINGULAR))
            weight = np.sum(vectors**2, axis=1)
            raise NotPositiveDefinite(weight >= 0.3 * weight.max())

    def whiten(self, vectors: Array) -> Array:
        """L⁻¹ v, for a vector or for the columns of a matrix."""
        scaled = (vectors.T / self._sigma).T
        if scaled.ndim == 1:  # at every step, so without the wrapper's overhead
            return linalg.blas.dtrsv(self._lower, scaled, lower=True)
        return linalg.solve_triangular(self._lower, scaled, lower=True, check_finite=False)

    def colour(self, deviates: Array) -> Array:
        return self._sigma * (self._lower @ deviates)

    def chi2(self, residual: Array) -> float:
        return float(np.sum(self.whiten(residual) ** 2))


def check_enough_simulations(n_sims: int | None, n_data: int, correction: str) -> None:
    if n_sims is None:
        raise InputError(
            f"covariance.n_sims: it is missing, and the {correction} correction needs it."
        )
    needed = n_data + (3 if correction in ("hartlap", "auto") else 1)
    if n_sims < needed:
        raise InputError(
            f"covariance: {n_sims} simulations are too few for the {n_data} points left after "
            f"cuts; at least {needed} are needed. Run more, or cut scales or spectra."
        )


def hartlap_factor(n_sims: int, n_data: int) -> float:
    """Hartlap, Simon & Schneider 2007: it removes the bias of the inverse covariance."""
    return (n_sims - n_data - 2) / (n_sims - 1)


class Gaussian:
    def __init__(
        self, data: Array, whitening: Whitening, correction: str, n_sims: int | None
    ) -> None:
        self.data, self.whitening, self._correction = data, whitening, correction
        self._n_sims = n_sims or 0
        self._factor = hartlap_factor(self._n_sims, len(data)) if correction == "hartlap" else 1.0
        if correction != "none":
            log.info(
                "Applying the %s correction for %d simulations of %d points.",
                correction,
                n_sims,
                len(data),
            )

    def logp(self, chi2: float) -> float:
        """From the uncorrected χ². It is zero for a perfect fit: constants are left out."""
        if self._correction == "sellentin_heavens":  # Sellentin & Heavens 2016
            return float(-self._n_sims / 2 * np.log1p(chi2 / (self._n_sims - 1)))
        return -self._factor * chi2 / 2

    def weight(self, chi2: float) -> float:
        """−2 d logp / dχ²."""
        if self._correction == "sellentin_heavens":
            return self._n_sims / (self._n_sims - 1 + chi2)
        return self._factor


class Compression:
    """The whitened residual of the model `matrix @ x`, rotated into as many numbers as x has and
    one more. Its cost does not depend on the number of points."""

    def __init__(self, gaussian: Gaussian, matrix: Array) -> None:
        both = gaussian.whitening.whiten(np.column_stack([matrix, gaussian.data]))
        self._triangle = np.asfortranarray(linalg.qr(both, mode="raw", check_finite=False)[1])

    def __call__(self, x: Array) -> Array:
        return linalg.blas.dtrmv(self._triangle, np.append(x, -1))
