"""What the fit and the surrogate sampler need to know of a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np

from ..common import Array
from ..parallel.workers import Workers
from ..whitening import Whitening
from .chart import Chart


@dataclass(frozen=True, eq=False)
class DataTerm:
    """A likelihood that is a function of the χ² of a predicted vector."""

    data: Array
    whitening: Whitening
    blocks: Sequence[Array]
    """Sets of its points. Each should depend on few of the parameters."""
    logp: Callable[[Any], Any]
    """Of χ²."""
    weight: Callable[[Any], Any]
    """−2 d logp / dχ²."""
    n_sims: int | None = None
    """Those from which its covariance comes, if any."""
    factor: float = 1.0
    """By which its χ² is multiplied in reports."""

    def scaled(self, residuals: Array) -> Array:
        """Whitened residuals (m, ·), stretched so that their squares are −2 logp."""
        chi2 = np.sum(residuals**2, axis=1) + 1e-300
        return residuals * np.sqrt(-2 * self.logp(chi2) / chi2)[:, None]


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One row for each point. Where the posterior is zero, `loglike` is −∞ and the rest is NaN."""

    points: Array
    loglike: Array
    """ln of the posterior over the one-dimensional priors."""
    vectors: Array
    """The predictions of all data terms, side by side."""
    scalars: Array
    """What `loglike` holds besides the data terms: other likelihoods, and external priors."""
    details: Array
    """Whatever else is to be written with a sample."""

    def __len__(self) -> int:
        return len(self.points)

    def where(self, chosen: Array | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Evaluator(Protocol):
    """The costly part of a posterior. Its methods take values (m, n) of the parameters.

    A model may have a stand-in that is quick near some place, and rough on its outskirts.
    """

    def evaluate(self, values: Array, *, roughly: bool) -> Evaluated: ...

    def is_quick(self, values: Array, *, roughly: bool) -> Array: ...

    def prepare(self, values: Array) -> None:
        """Try to become quick around these samples. All processes call this together."""

    def guesses(self, draws: Array, rng: np.random.Generator) -> Array:
        """Starting points, given draws from the prior. The first is the best guess."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """Points are in the coordinates of its `chart`."""

    names: Sequence[str]
    chart: Chart
    terms: Sequence[DataTerm]
    model: Evaluator
    workers: Workers

    @cached_property
    def places(self) -> list[slice]:
        """Of each data term in `Evaluated.vectors`."""
        ends = np.cumsum([0, *(len(term.data) for term in self.terms)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def evaluate_here(self, points: Array, *, roughly: bool) -> Evaluated:
        found = self.model.evaluate(self.chart.values(points), roughly=roughly)
        return Evaluated(points, found.loglike, found.vectors, found.scalars, found.details)

    def evaluate(self, points: Array, *, roughly: bool) -> Evaluated:
        """On all cores. All processes call this together."""
        size = int(np.clip(len(points) // 32, 1, 25))
        chunks = [points[start : start + size] for start in range(0, len(points), size)]
        found = self.workers.forked(
            lambda chunk: self.evaluate_here(chunk, roughly=roughly), chunks, "Batches of points"
        )
        return Evaluated.joined(found)

    def is_quick(self, points: Array, *, roughly: bool = True) -> Array:
        return self.model.is_quick(self.chart.values(points), roughly=roughly)

    def logpost(self, evaluated: Evaluated) -> Array:
        """As a density in the chart's coordinates."""
        return evaluated.loglike + self.chart.prior.logp(evaluated.points)

    def residuals(self, evaluated: Evaluated) -> list[Array]:
        """Of each data term, whitened, (m, ·)."""
        pairs = zip(self.terms, self.places, strict=True)
        return [t.whitening.whiten((evaluated.vectors[:, own] - t.data).T).T for t, own in pairs]

    def reported(self, chi2s: Sequence[float]) -> list[float]:
        """The χ² of each data term, times its factor."""
        return [term.factor * chi2 for term, chi2 in zip(self.terms, chi2s, strict=True)]

    def objective(self, points: Array, *, roughly: bool = True) -> tuple[Array, Array]:
        """For `climb`."""
        found = self.evaluate_here(points, roughly=roughly)
        scaled = map(DataTerm.scaled, self.terms, self.residuals(found))
        return np.hstack([np.zeros((len(points), 0)), *scaled]), found.scalars

    def quick_objective(self, points: Array) -> tuple[Array, Array]:
        """The same, with the likelihood taken as zero wherever the model is slow."""
        quick = self.is_quick(points)
        found = self.objective(points[quick])
        residuals, scalars = (np.full((len(points), part.shape[1]), np.nan) for part in found)
        residuals[quick], scalars[quick] = found
        return residuals, scalars
