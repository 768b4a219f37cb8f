"""A model's posterior with its marginalized parameters as coordinates like the others.

Their best values follow the data, so a fit to a part of the data must find them again.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ..common import Array
from ..inference.posterior import Evaluated, Posterior
from ..spectra.tables import RejectedPoint
from .posterior import ModelEvaluator, chart_of, detail_names, our_likelihoods
from .roles import BEST

_FLAT = 100  # half the width that stands for a flat prior without ends, in the fit's σ


def unfolded(
    model: Any, posterior: Posterior, fit: Mapping[str, Any]
) -> tuple[Posterior, list[str], Array]:
    """With the names of its details, which are all the parameters, and the point of the `fit`.

    That is a report as `pclcov fit` writes it.
    """
    pdfs, best = list(model.prior.pdf), dict(fit["best"])
    for like in our_likelihoods(model).values():
        for name, (mean, sigma) in like.judge().marginalized.items():
            best[name], half = fit["marginalized"][name]["best"], fit["marginalized"][name]["sigma"]
            flat = stats.uniform(best[name] - _FLAT * half, 2 * _FLAT * half)
            pdfs.append(stats.norm(mean, sigma) if np.isfinite(sigma) else flat)
    derived = [name for name, found in fit["derived"].items() if found["sigma"] > 0]
    chart, evaluator = chart_of(list(best), pdfs), UnfoldedEvaluator(model, derived)
    return (
        replace(posterior, names=list(best), chart=chart, model=evaluator),
        [*best, *derived],
        chart.points(np.array(list(best.values()))),
    )


class UnfoldedEvaluator(ModelEvaluator):
    """The marginalized parameters come after the sampled ones."""

    def __init__(self, model: Any, derived: list[str]) -> None:
        super().__init__(model)
        self._columns = [detail_names(model).index(name) for name in derived]
        self._held = [name for judge in self._judges for name in judge.marginalized]

    def evaluate(self, values: Array, *, roughly: bool) -> Evaluated:
        if not (self._held and len(values)):
            found = super().evaluate(values[:, : len(self._names)], roughly=roughly)
        else:
            found = Evaluated.joined([self._holding(point, roughly) for point in values])
        n_scalars = found.scalars.shape[1] - sum(bool(x.marginalized) for x in self._judges)
        details = np.hstack([values, found.details[:, self._columns]])
        return Evaluated(
            values, found.loglike, found.vectors, found.scalars[:, :n_scalars], details
        )

    def _holding(self, point: Array, roughly: bool) -> Evaluated:
        """Its `loglike` is still the marginalized one."""
        sampled, own = np.split(point, [len(self._names)])
        found = super().evaluate(sampled[None], roughly=roughly)
        if np.isinf(found.loglike[0]):
            return found
        held, likelihoods = dict(zip(self._held, own, strict=True)), self._ours.values()
        try:
            vectors = [
                like.vector_with({name: held[name] for name in judge.marginalized})
                for like, judge in zip(likelihoods, self._judges, strict=True)
            ]
        except RejectedPoint:
            return replace(found, loglike=np.array([-np.inf]), vectors=found.vectors * np.nan)
        parameters, details = self._model.parameterization, found.details.copy()
        outputs = parameters.output_params() | {name + BEST: x for name, x in held.items()}
        derived = list(parameters.to_derived(outputs).values())  # some are functions of the held
        details[0, -len(derived) :] = derived
        return replace(found, vectors=np.concatenate(vectors)[None], details=details)

    def _named(self, values: Array) -> dict[str, Array]:
        return super()._named(values[:, : len(self._names)])
