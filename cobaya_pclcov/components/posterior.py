"""A Cobaya model as the `Posterior` that the fit and the surrogate sampler take."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior

from ..common import Array, InputError, digest
from ..inference.chart import Chart
from ..inference.posterior import Evaluated, Posterior
from ..interpolation.space import LOGARITHMIC
from ..parallel.cluster import start_workers
from ..parallel.workers import one_blas_thread
from .interpolating import TablesSource
from .roles import TablesSupplier, TablesUser


def posterior_of(model: Any, *, may_be_fixed: bool = False) -> Posterior:
    """All MPI ranks must call this together."""
    names = list(model.parameterization.sampled_params())
    if not names and not may_be_fixed:
        raise InputError("params: no parameter is sampled. Give one a prior.")
    evaluator, chart = ModelEvaluator(model), chart_of(names, model.prior.pdf)
    return Posterior(names, chart, evaluator.terms, evaluator, start_workers())


def chart_of(names: Sequence[str], pdfs: Sequence[Any]) -> Chart:
    return Chart(pdfs, [i for i, name in enumerate(names) if name in LOGARITHMIC])


def our_likelihoods(model: Any) -> dict[str, TablesUser]:
    return {name: like for name, like in model.likelihood.items() if isinstance(like, TablesUser)}


def digest_of_priors(info: Mapping[str, Any]) -> str:
    """Of what moves a best fit besides our χ²: the priors, and which likelihoods there are."""
    parameters = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
    quantiles = [f"{x:.6g}" for pdf in Prior(parameters).pdf for x in pdf.ppf([0.01, 0.5, 0.99])]
    functions = {name: (own or {}).get("external") for name, own in info["likelihood"].items()}
    pairs = [*functions.items(), *(info.get("prior") or {}).items()]
    return digest(quantiles, sorted(f"{n} {x}" if isinstance(x, str) else n for n, x in pairs))[:12]


def detail_names(model: Any) -> list[str]:
    """What is written with a sample, besides its parameters."""
    return [
        *(f"logprior__{name}" for name in model.prior),
        *(f"loglike__{name}" for name in model.likelihood),
        *model.parameterization.derived_params(),
    ]


def details_of(result: Any) -> Array:
    """Of what `model.logposterior` returns."""
    return np.concatenate([result.logpriors, result.loglikes, np.array(result.derived, float)])


class ModelEvaluator:
    """Our likelihoods are data terms. The others, and the external priors, are scalars."""

    def __init__(self, model: Any) -> None:
        self._model, self._names = model, list(model.parameterization.sampled_params())
        self._ours = our_likelihoods(model)
        self.terms = [like.data_term() for like in self._ours.values()]
        self._judges = [like.judge() for like in self._ours.values()]
        self._is_other = np.array([name not in self._ours for name in model.likelihood], bool)
        sources = (
            t.tables_source() for t in model.theory.values() if isinstance(t, TablesSupplier)
        )
        self._source: TablesSource | None = next((s for s in sources if s and s.interpolant), None)

    def evaluate(self, values: Array, *, roughly: bool) -> Evaluated:
        n_rests = sum(bool(judge.marginalized) for judge in self._judges)
        widths = (
            sum(len(term.data) for term in self.terms),
            len(self._model.prior) - 1 + self._is_other.sum() + n_rests,
            len(detail_names(self._model)),
        )
        vectors, scalars, details = (np.full((len(values), width), np.nan) for width in widths)
        loglike = np.full(len(values), -np.inf)
        with (
            self._source.choosing(roughly=roughly) if self._source else nullcontext(),
            one_blas_thread(),
        ):
            for row, point in enumerate(values):
                result = self._model.logposterior(point)
                if np.isfinite(result.logpost):
                    loglike[row] = sum(result.logpriors[1:]) + sum(result.loglikes)
                    vectors[row], scalars[row] = self._outputs(result)
                    details[row] = details_of(result)
        return Evaluated(values, loglike, vectors, scalars, details)

    def _outputs(self, result: Any) -> tuple[Array, list[float]]:
        loglikes = np.array(result.loglikes)
        vectors = [like.theory_vector() for like in self._ours.values()]
        scalars = [*result.logpriors[1:], *loglikes[self._is_other]]
        parts = self.terms, self._judges, vectors, loglikes[~self._is_other]
        for term, judge, vector, loglike in zip(*parts, strict=True):
            if judge.marginalized:
                scalars.append(loglike - term.logp(term.whitening.chi2(vector - term.data)))
        return np.concatenate([[], *vectors]), scalars

    def is_quick(self, values: Array, *, roughly: bool) -> Array:
        if not self._source:
            return np.ones(len(values), bool)
        return self._source.is_quick(self._named(values), roughly=roughly)

    def prepare(self, values: Array) -> None:
        if self._source:
            self._source.extend(self._named(values))

    def guesses(self, draws: Array, rng: np.random.Generator) -> Array:
        """Every third comes from `ref`. Interpolated parameters keep to their posterior."""
        guesses, prior = draws.copy(), self._model.prior
        for index, ref in enumerate(prior.ref_pdf):
            if hasattr(ref, "rvs"):
                guesses[0, index] = ref.median()
                guesses[1::3, index] = ref.rvs(len(guesses[1::3]), random_state=rng)
            elif np.isnan(ref):
                guesses[0, index] = prior.pdf[index].median()
            else:
                guesses[0, index] = guesses[1::3, index] = ref
        for judge in self._judges[:1]:
            guesses[0] = [judge.fiducial[name] for name in self._names]
        if self._source and (located := self._source.located()):
            rows = rng.integers(len(next(iter(located.values()))), size=len(guesses))
            for index, name in enumerate(self._names):
                if name in located:
                    count = len(rows) if name in self._source.cosmological else 1
                    guesses[:count, index] = located[name][rows[:count]]
        return guesses

    def _named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self._names, values.T, strict=True))
