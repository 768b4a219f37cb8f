"""A posterior with its model taken as linear around a point. The ends of the priors still hold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...common import Array
from ..best_fit import chi2s_of, objective_in_values, peak_in_values
from ..chart import SimplePrior
from ..climbing import bounded_step, hessian_of, inverse, place_at, slopes_at
from ..posterior import DataTerm, Posterior

_RIDGE = 0.003  # of a flat prior's precision: it settles the directions that nothing constrains
_LOOSE = 0.25  # the share of a variance that is owed to the ends of flat priors


class Constraints(NamedTuple):
    """On a posterior's `details`."""

    values: Array
    sigmas: Array
    is_loose: Array
    """Whether the ends of flat priors matter to each, so that its best value means little."""


@dataclass(frozen=True, eq=False)
class Tangent:
    prior: SimplePrior
    point: Array
    logpost: float
    vector: Array
    """The predictions of all data terms."""
    residual: Array
    jacobian: Array
    """Of the whitened `residual`, (n, ·)."""
    pull: Array
    """The gradient of the rest of ln p: the priors and the other likelihoods."""
    bowl: Array
    """Minus its second derivatives."""
    details: Array
    slopes: Array
    """Of the `details`, (n, ·)."""

    @cached_property
    def hessian(self) -> Array:
        return self.jacobian @ self.jacobian.T + self.bowl

    @cached_property
    def curvature(self) -> Array:
        """With each flat prior as a Gaussian of the same variance."""
        return self.hessian + np.diag(self.prior.flat_precision)

    @cached_property
    def covariance(self) -> Array:
        return inverse(self.curvature)

    @property
    def n_constrained(self) -> float:
        """The directions that are held by more than the ends of flat priors."""
        return float(np.sum(self.covariance * self.hessian))

    def constraints(self, values: Array | None = None) -> Constraints:
        """At the point, or around other `values` of the details."""
        response = self.covariance @ self.slopes
        variances = np.abs(np.sum(self.slopes * response, axis=0))
        is_loose = self.prior.flat_precision @ response**2 > _LOOSE * variances
        return Constraints(self.details if values is None else values, np.sqrt(variances), is_loose)

    @property
    def is_idle(self) -> Array:
        """Marks the parameters of which nothing is known but a flat prior."""
        return np.diag(self.hessian) < 1e-6 * self.prior.flat_precision

    def peak(self) -> tuple[Array, float]:
        """The step to it, and by how much −2 ln p is lower there."""
        gradient = self.pull - self.jacobian @ self.residual
        steps, gains = self.peaks(gradient[None], self.point[None])
        return steps[0], float(gains[0])

    def peaks(self, gradients: Array, starts: Array) -> tuple[Array, Array]:
        """The same for many gradients of ln p, each at its own start: (m, n) and (m,)."""
        held = self.hessian + np.diag(_RIDGE * self.prior.flat_precision)
        scale, low, high = np.diag(held) ** -0.5, self.prior.low - starts, self.prior.high - starts
        steps = np.linalg.solve(held * np.outer(scale, scale), (gradients * scale).T).T * scale
        for row in np.flatnonzero(np.any((steps < low) | (steps > high), axis=1)):
            steps[row] = bounded_step(held, gradients[row], low[row], high[row])
        return steps, np.sum(steps * (2 * gradients - steps @ self.hessian), axis=1)

    def without(self, basis: Array) -> Self:
        """Deaf to the residual along these orthonormal columns."""
        along = self.residual @ basis
        return replace(
            self,
            logpost=self.logpost + along @ along / 2,
            residual=self.residual - basis @ along,
            jacobian=self.jacobian - self.jacobian @ basis @ basis.T,
        )

    def extended(self, rows: Array) -> Self:
        """With further parameters, free and now at 0, that have these rows of the Jacobian."""
        added, prior = (0, len(rows)), self.prior
        far = np.append(np.zeros(len(prior)), 1e6 / np.linalg.norm(rows, axis=1))
        wide = SimplePrior(
            np.pad(prior.low, added) - far,
            np.pad(prior.high, added) + far,
            np.pad(prior.mean, added),
            np.pad(prior.precision, added),
            np.pad(prior.slope, added),
        )
        return replace(
            self,
            prior=wide,
            point=np.pad(self.point, added),
            jacobian=np.vstack([self.jacobian, rows]),
            pull=np.pad(self.pull, added),
            bowl=np.pad(self.bowl, added),
            slopes=np.pad(self.slopes, (added, (0, 0))),
        )


def gaussian_at(posterior: Posterior, point: Array) -> Posterior:
    """With each data term as the Gaussian that has its weight at this point."""

    def gaussian(term: DataTerm, chi2: float) -> DataTerm:
        weight = float(term.weight(chi2))
        return replace(term, logp=lambda chi2: -weight * chi2 / 2, weight=lambda _: weight)

    chi2s = chi2s_of(posterior, posterior.evaluate_here(point[None], roughly=True))
    return replace(posterior, terms=list(map(gaussian, posterior.terms, chi2s)))


def tangent_at_peak(posterior: Posterior, start: Array) -> Tangent:
    """Of the peak nearest to a point, at which the posterior is not zero."""
    prior, size = posterior.chart.prior, len(start)
    objective = objective_in_values(posterior, posterior.objective)
    summit = peak_in_values(posterior, posterior.objective, start) if size else None
    point = summit.point if summit else start
    sigmas = np.diag(summit.curvature) ** -0.5 if summit else np.zeros(0)
    here = place_at(objective, prior, point)
    slopes = slopes_at(objective, prior, here, sigmas)
    steps = 0.3 * sigmas * np.where(point + 0.3 * sigmas < prior.high, 1, -1)
    found = posterior.evaluate_here(point + np.vstack([0 * steps, np.diag(steps)]), roughly=True)
    return Tangent(
        prior,
        point,
        here.logpost,
        found.vectors[0],
        here.residual,
        slopes.jacobian,
        slopes.gradient + prior.gradient(point),
        hessian_of(replace(slopes, jacobian=np.zeros((size, 0))), prior),
        found.details[0],
        np.nan_to_num((found.details[1:] - found.details[0]) / steps[:, None]),
    )
