"""The highest point of a posterior in the parameters themselves, and its Fisher errors."""

from dataclasses import dataclass

import numpy as np

from ..common import Array
from .climbing import Objective, Summit, climb
from .posterior import Evaluated, Posterior
from .search import distinct, find_summits

_RIVAL = 6.0  # in ln p, below the best


@dataclass(frozen=True, eq=False)
class BestFit:
    values: Array
    covariance: Array
    """A flat prior counts in it as a Gaussian of the same variance."""
    chi2s: list[float]
    """Of each data term, with its weight."""
    n_effective: float
    """How many parameters the data terms constrain (Raveri & Hu 2019, arXiv:1806.04649)."""
    details: Array
    details_variance: Array
    """That which the details inherit from the parameters."""
    has_converged: bool
    rivals: list[tuple[Array, float]]
    """The values at other peaks, each with how much lower its ln p is."""


def best_fit(posterior: Posterior, n_starts: int, rng: np.random.Generator) -> BestFit:
    """All processes call this together."""
    chart, summits = posterior.chart, find_summits(posterior, n_starts, rng)
    hopes = [summit for summit in summits if summit.logpost > summits[0].logpost - 2 * _RIVAL]
    found = posterior.workers.forked(
        lambda summit: peak_in_values(posterior, posterior.objective, summit.point) or summit,
        hopes,
        "Climbs",
    )
    best, *others = distinct(found)
    steps = 0.5 * np.diag(best.curvature) ** -0.5
    steps *= np.where(best.point + steps < chart.prior.high, 1, -1)
    around = posterior.evaluate(np.vstack([best.point, best.point + np.diag(steps)]), roughly=True)
    slopes = np.nan_to_num((around.details[1:] - around.details[0]) / steps[:, None])
    stretch = np.exp(chart.log_slopes(best.point))
    drops = [(chart.values(other.point), best.logpost - other.logpost) for other in others]
    return BestFit(
        chart.values(best.point),
        best.covariance * np.outer(stretch, stretch),
        chi2s_of(posterior, around),
        float(np.sum(best.covariance * best.fisher)),
        around.details[0],
        np.einsum("ik,ij,jk->k", slopes, best.covariance, slopes),
        best.has_converged,
        [(values, drop) for values, drop in drops if drop < _RIVAL],
    )


def peak_in_values(posterior: Posterior, objective: Objective, start: Array) -> Summit | None:
    """Of the density in the parameters, and not in the chart's coordinates."""

    def per_value(points: Array) -> tuple[Array, Array]:
        residuals, scalars = objective(points)
        return residuals, np.hstack([scalars, -posterior.chart.log_slopes(points)])

    return climb(per_value, posterior.chart.prior, start, tolerance=5e-4)


def chi2s_of(posterior: Posterior, evaluated: Evaluated) -> list[float]:
    """At the first point: that of each data term, with its weight."""
    found = []
    for term, place in zip(posterior.terms, posterior.places, strict=True):
        chi2 = term.whitening.chi2(evaluated.vectors[0, place] - term.data)
        found.append(float(term.weight(chi2) * chi2))
    return found
