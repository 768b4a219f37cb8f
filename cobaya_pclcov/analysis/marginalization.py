"""Integrating over nuisance parameters by Laplace's approximation (Hadzhiyska et al. 2023)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..common import Array, InputError
from ..options.likelihood import GaussianPrior
from ..spectra.tables import RejectedPoint
from .chi_square import ChiSquare

Misfit = Callable[[Array], Array]
"""The whitened residuals, given the values of the marginalized parameters."""

_STEP = 5e-4  # of finite differences, for parameters that are of order 1, shifts in z, or linear
_CONVERGED = 1e-3  # the χ² that one more step would gain
_MAX_STEPS = 30


class Peak(NamedTuple):
    values: Array
    cost: float
    """−2 ln of the likelihood times the priors."""
    curvature: Array
    """F, from first derivatives alone."""
    has_converged: bool


class Laplace:
    """ln L = −(χ² + ln det F) / 2 at the best values, up to a constant."""

    def __init__(
        self,
        priors: Mapping[str, GaussianPrior],
        chi_square: ChiSquare,
        scales: Mapping[str, float],
    ) -> None:
        """`scales` are those of the parameters that may be far from order 1."""
        self.names, self._chi_square = list(priors), chi_square
        self._steps = _STEP * np.array([scales.get(name, 1.0) for name in priors])
        self.means, sigmas = np.array(list(priors.values())).T
        self._precisions = sigmas**-2.0
        # With this, a parameter on which the data are silent changes nothing.
        self._offset = np.sum(np.log(self._precisions[np.isfinite(sigmas)]))

    def logp(self, peak: Peak) -> float:
        return -(peak.cost + np.linalg.slogdet(peak.curvature)[1] - self._offset) / 2

    def peak(self, residuals: Misfit, start: Array) -> Peak:
        """By Gauss–Newton steps, each halved until it gains."""
        values, residual = start, residuals(start)
        cost = self._cost(values, residual)
        for _ in range(_MAX_STEPS):
            slopes = np.array([residuals(x) - residual for x in values + np.diag(self._steps)])
            slopes /= self._steps[:, None]
            weight = self._chi_square.weight(float(residual @ residual))
            curvature = weight * slopes @ slopes.T + np.diag(self._precisions)
            gradient = weight * slopes @ residual + self._precisions * (values - self.means)
            step = -self._solve(curvature, gradient)
            if (gain := -gradient @ step) < _CONVERGED:
                return Peak(values + step, cost - gain, curvature, True)
            for _ in range(12):
                trial, lower = self._try(residuals, values + step)
                if lower < cost:
                    break
                step /= 2
            else:  # the derivatives are too coarse to do better
                return Peak(values, cost, curvature, gain < 0.1 + 1e-4 * cost)
            values, residual, cost = values + step, trial, lower
        return Peak(values, cost, curvature, False)

    def doubtful(self, residuals: Misfit, peak: Peak) -> list[str]:
        """The parameters for which the posterior is far from Gaussian: at 2 σ on either side, with
        the others following, χ² should have risen by 4."""
        covariance, found = np.linalg.inv(peak.curvature), []
        for name, column, variance in zip(self.names, covariance, np.diag(covariance), strict=True):
            step = 2 * column / np.sqrt(variance)
            ends = [self._try(residuals, peak.values + side * step)[1] for side in (-1, 1)]
            widths = np.sqrt(4 / np.maximum(np.subtract(ends, peak.cost), 1e-3))
            if abs(widths.mean() - 1) > 0.2 or np.ptp(widths) > 0.6:
                found.append(name)
        return found

    def _cost(self, values: Array, residual: Array) -> float:
        prior = self._precisions @ (values - self.means) ** 2
        return float(prior - 2 * self._chi_square.logp(float(residual @ residual)))

    def _try(self, residuals: Misfit, values: Array) -> tuple[Array, float]:
        try:
            residual = residuals(values)
        except RejectedPoint:
            return values, np.inf
        return residual, self._cost(values, residual)

    def _solve(self, curvature: Array, gradient: Array) -> Array:
        scale = np.sqrt(np.maximum(np.diag(curvature), 1e-300))
        sizes, directions = np.linalg.eigh(curvature / scale / scale[:, None])
        if sizes[0] < 1e-9:
            loose = [n for n, x in zip(self.names, directions[:, 0], strict=True) if abs(x) > 0.3]
            raise InputError(
                f"marginalize: the data do not constrain {' and '.join(loose)} at this point, so "
                "the integral over a flat prior is infinite. Give a sigma, or another mean."
            )
        return directions @ (directions.T @ (gradient / scale) / sizes) / scale
