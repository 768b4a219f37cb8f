"""The best fit again, from the first one: without some of the data, or with another covariance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...whitening import Whitening
from ..best_fit import objective_in_values
from ..climbing import climb, place_at
from ..posterior import Posterior
from .tangent import Constraints, Tangent, tangent_at_peak


class Refit(NamedTuple):
    constraints: Constraints
    logpost: float
    left_out: Array
    """The residual there, along the directions that were not fitted."""
    is_linear: bool
    """Whether the climb failed, so that this is the tangent's peak."""


def refit(posterior: Posterior, full: Tangent, basis: Array) -> Refit:
    """The peak without the residual along the orthonormal columns of `basis`.

    The climb keeps to where the model is quick, since one step beyond can cost more than all else.
    """
    rest, prior = full.without(basis), full.prior
    step, gain = rest.peak()
    is_quick = posterior.is_quick(full.point[None])[0]
    whole = posterior.quick_objective if is_quick else posterior.objective
    objective = objective_in_values(posterior, whole)

    def of_rest(points: Array) -> tuple[Array, Array]:
        residuals, scalars = objective(points)
        return residuals - residuals @ basis @ basis.T, scalars

    starts = np.clip(full.point + np.outer([1, 0.5, 0], step), prior.low, prior.high)
    start = max(starts, key=lambda point: place_at(of_rest, prior, point).logpost)
    is_fixed = rest.is_idle.all()
    summit = None if is_fixed else climb(of_rest, prior, start, held=rest.is_idle, tolerance=2e-3)
    if summit and summit.has_converged:
        details = posterior.evaluate_here(summit.point[None], roughly=True).details[0]
        left_out = place_at(objective, prior, summit.point).residual @ basis
        return Refit(rest.constraints(details), summit.logpost, left_out, False)
    return Refit(
        rest.constraints(full.details + step @ full.slopes),
        rest.logpost + gain / 2,
        (full.residual + step @ full.jacobian) @ basis,
        not is_fixed,
    )


def with_covariances(
    posterior: Posterior, full: Tangent, whitenings: Sequence[Whitening]
) -> Tangent:
    """At the peak when the data terms have these covariances."""
    pairs = zip(posterior.terms, whitenings, strict=True)
    terms = [replace(term, whitening=whitening) for term, whitening in pairs]
    return tangent_at_peak(replace(posterior, terms=terms), full.point)
