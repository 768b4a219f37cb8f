"""The Cholesky factor of a covariance, and the statistics of one that comes from simulations."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, stats

from .common import Array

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

    @property
    def cache_key(self) -> tuple[Array, Array]:
        return self._sigma, self._lower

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


def hartlap_factor(n_sims: int, n_data: int) -> float:
    """Hartlap, Simon & Schneider 2007: it removes the bias of the inverse covariance."""
    return (n_sims - n_data - 2) / (n_sims - 1)


def chance_text(chance: float, lead: str = "p ") -> str:
    """A p-value, which may have underflowed. `lead` makes it an equation."""
    return f"{lead}< 1e-99" if chance < 1e-99 else f"{lead}{'= ' if lead else ''}{chance:.2g}"


def p_value(parts: Sequence[tuple[float, int, int | None]], n_fitted: float = 0) -> float | None:
    """None if the fit leaves no freedom.

    Args:
        parts: For each independent data vector: its χ² without any correction, its points, and the
            simulations from which its covariance comes, if any. χ² then follows Hotelling's T².
        n_fitted: They share it in proportion to their points.
    """
    freedom = (n_points := sum(points for _, points, _ in parts)) - n_fitted
    if freedom <= 0.5:
        return None
    total = 0.0
    for chi2, points, n_sims in parts:
        own = freedom * points / n_points
        if n_sims and n_sims > own:
            tail = stats.f.sf(chi2 * (n_sims - own) / ((n_sims - 1) * own), own, n_sims - own)
            total += stats.chi2.isf(tail, own)
        else:
            total += chi2
    return float(stats.chi2.sf(total, freedom))
