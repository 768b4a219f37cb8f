"""The highest point of a posterior in the parameters themselves, and its Fisher errors."""

from dataclasses import dataclass

import numpy as np

from ..common import Array, InputError
from .climbing import Objective, Summit, climb, place_at, slopes_at, summit_at
from .posterior import Evaluated, Posterior
from .search import distinct, find_summits

_RIVAL = 6.0  # in ln p, below the best


@dataclass(frozen=True, eq=False)
class BestFit:
    values: Array
    covariance: Array
    """Each prior counts in it as a Gaussian of the same variance."""
    chi2s: list[float]
    """Of each data term, without its factor."""
    n_effective: float
    """How many parameters the data terms constrain (Raveri & Hu 2019, arXiv:1806.04649)."""
    details: Array
    details_variance: Array
    """That which the details inherit from the parameters."""
    has_converged: bool
    is_at_wall: bool
    """Whether the likelihood, or an external prior, is zero just beside it."""
    rivals: list[tuple[Array, float]]
    """The values at other peaks, each with how much lower its ln p is."""


def best_fit(posterior: Posterior, n_starts: int, rng: np.random.Generator) -> BestFit:
    """All processes call this together."""
    if not posterior.names:
        return _without_parameters(posterior)
    chart, summits = posterior.chart, find_summits(posterior, n_starts, rng)
    hopes = [summit for summit in summits if summit.logpost > summits[0].logpost - 2 * _RIVAL]
    found = posterior.workers.forked(
        lambda summit: peak_in_values(posterior, posterior.objective, summit.point) or summit,
        hopes,
        "Climbs",
    )
    best, *others = distinct(
        posterior, found, objective_in_values(posterior, posterior.quick_objective)
    )
    values, here = chart.values(best.point), posterior.evaluate_here(best.point[None], roughly=True)
    sigmas = np.diag(best.curvature) ** -0.5 * np.exp(chart.log_slopes(best.point))
    chi2s = chi2s_of(posterior, here)
    fisher = _fisher_in_values(posterior, values, chi2s, sigmas)
    steps = 0.5 * np.diag(fisher.curvature) ** -0.5
    steps *= np.where(values + steps < chart.gaussians.high, 1, -1)
    around = posterior.evaluate(chart.points(values + np.diag(steps)), roughly=True)
    slopes = np.nan_to_num((around.details - here.details) / steps[:, None])
    beside = posterior.evaluate(
        chart.points(values + 0.2 * np.vstack([np.diag(steps), -np.diag(steps)])), roughly=True
    )
    drops = [(chart.values(other.point), best.logpost - other.logpost) for other in others]
    return BestFit(
        values,
        fisher.covariance,
        chi2s,
        float(np.sum(fisher.covariance * fisher.fisher)),
        here.details[0],
        np.einsum("ik,ij,jk->k", slopes, fisher.covariance, slopes),
        best.has_converged,
        bool(np.isinf(beside.loglike).any()),
        [(values, drop) for values, drop in drops if drop < _RIVAL],
    )


def peak_in_values(posterior: Posterior, objective: Objective, start: Array) -> Summit | None:
    """Of the density in the parameters, and not in the chart's coordinates."""
    return climb(
        objective_in_values(posterior, objective), posterior.chart.prior, start, tolerance=5e-4
    )


def chi2s_of(posterior: Posterior, evaluated: Evaluated) -> list[float]:
    """At the first point: that of each data term, without its factor."""
    return [float(own[0] @ own[0]) for own in posterior.residuals(evaluated)]


def _without_parameters(posterior: Posterior) -> BestFit:
    here = posterior.evaluate_here(np.zeros((1, 0)), roughly=False)
    if np.isinf(here.loglike[0]):
        raise InputError("params: none is sampled, and the posterior is zero at their values.")
    chi2s, details = chi2s_of(posterior, here), here.details[0]
    return BestFit(np.zeros(0), np.zeros((0, 0)), chi2s, 0.0, details, 0 * details, True, False, [])


def objective_in_values(posterior: Posterior, objective: Objective) -> Objective:
    """With the density in the parameters, at the same points of the chart."""

    def per_value(points: Array) -> tuple[Array, Array]:
        residuals, scalars = objective(points)
        return residuals, np.hstack([scalars, -posterior.chart.log_slopes(points)])

    return per_value


def _fisher_in_values(
    posterior: Posterior, best: Array, chi2s: list[float], sigmas: Array
) -> Summit:
    """The chart's would not do: it stretches the end of a prior without limit. `sigmas` are a
    first guess at the conditional ones."""
    pairs = zip(posterior.terms, chi2s, strict=True)
    factors = [np.sqrt(term.weight(chi2)) for term, chi2 in pairs]

    def objective(values: Array) -> tuple[Array, Array]:
        found = posterior.model.evaluate(values, roughly=True)
        scaled = map(np.multiply, factors, posterior.residuals(found))
        return np.hstack([np.zeros((len(values), 0)), *scaled]), found.scalars

    prior = posterior.chart.gaussians
    here = place_at(objective, prior, best)
    sigmas = np.clip(sigmas, 1e-6 * prior.widths, prior.widths)
    for _ in range(4):
        slopes = slopes_at(objective, prior, here, sigmas)
        found = summit_at(here, slopes, prior, has_converged=True)
        before, sigmas = sigmas, np.diag(found.curvature) ** -0.5
        if np.all(np.abs(np.log(before / sigmas)) < 1):
            break
    return found
