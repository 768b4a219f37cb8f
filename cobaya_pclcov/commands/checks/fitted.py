"""A run at its best fit, which is what every check starts from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...analysis.analysis import Analysis
from ...analysis.checks.parts import by_spectrum
from ...common import Array
from ...components.posterior import our_likelihoods, posterior_of
from ...components.roles import TablesSupplier, blocks_of
from ...components.unfolded import unfolded
from ...inference.checks.findings import Check, Untested
from ...inference.checks.tangent import Tangent, gaussian_at, tangent_at_peak
from ...inference.posterior import Posterior
from ..fit import doubts_about, fitted

Results = Iterator[Check | Untested]


class Member(NamedTuple):
    """One of the run's likelihoods of ours."""

    name: str
    prefix: str
    """Of the names of its checks; empty if it is the only one."""
    analysis: Analysis
    residual: Array
    """The data less the best fit."""

    def pulls(self, points: Array) -> list[tuple[str, Array]]:
        values = self.residual / np.sqrt(np.diag(self.analysis.covariance.matrix))
        groups = by_spectrum(self.analysis.selection, points, values[points])
        return [(self.prefix + label, own) for label, own in groups]


@dataclass(frozen=True, eq=False)
class FittedRun:
    info: Mapping[str, Any]
    report: Mapping[str, Any]
    """As `pclcov fit` writes it."""
    doubts: list[str]
    posterior: Posterior
    """With Gaussian data terms, and the marginalized parameters as coordinates."""
    tangent: Tangent
    names: list[str]
    """Of its details: the sampled, marginalized and derived parameters."""
    members: list[Member]

    @classmethod
    def of(
        cls, model: Any, starts: int | None, seed: int, posterior: Posterior | None = None
    ) -> Self:
        """`posterior` is by default the model's. All processes call this together."""
        posterior = posterior or posterior_of(model, may_be_fixed=True)
        found, report = fitted(model, posterior, starts, seed)
        posterior, names, start = unfolded(model, posterior, report)
        posterior = gaussian_at(posterior, start)
        tangent = posterior.workers.once(lambda: tangent_at_peak(posterior, start))
        ours, members = our_likelihoods(model), []
        for (name, like), term, place in zip(
            ours.items(), posterior.terms, posterior.places, strict=True
        ):
            prefix, residual = (
                f"{name}: " if len(ours) > 1 else "",
                term.data - tangent.vector[place],
            )
            members.append(Member(name, prefix, like.own_analysis(), residual))
        doubts = list(doubts_about(model, found))
        return cls(model.info(), report, doubts, posterior, tangent, names, members)

    @property
    def best(self) -> dict[str, float]:
        return dict(zip(self.names, self.tangent.details.tolist(), strict=True))

    @property
    def best_with_sigmas(self) -> dict[str, tuple[float, float]]:
        sigmas = self.tangent.constraints().sigmas.tolist()
        return {n: (x, sigma) for (n, x), sigma in zip(self.best.items(), sigmas, strict=True)}

    @property
    def tracers(self) -> list[str]:
        used = (name for member in self.members for name in member.analysis.survey.used_tracers)
        return list(dict.fromkeys(used))


def with_s8(info: dict[str, Any]) -> dict[str, Any]:
    """The checks follow it even if the run does not ask for it."""
    if "S8" in info["params"] or not blocks_of(info, "theory", TablesSupplier):
        return info
    return info | {"params": info["params"] | {"S8": {"derived": True}}}


def note_on_mocks(analysis: Analysis) -> str:
    if analysis.survey.has_real_data:
        return ""
    noise = "with" if analysis.survey.options.data == "noisy" else "without"
    return f"The data are a mock {noise} noise."
