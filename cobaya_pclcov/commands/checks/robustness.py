"""The kinds `covariance` and `variant`: how far the parameters move with the choices made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cobaya.log import LoggedError

from ...analysis.checks.remade import remade_covariance
from ...common import InputError, log
from ...components.posterior import our_likelihoods
from ...components.roles import TablesUser, blocks_of
from ...inference.checks.findings import Check, Untested, shifts_between
from ...inference.checks.refits import with_covariances
from ...inference.checks.tangent import Constraints
from ...io.files import Source
from ...options.likelihood import parse_options
from ...whitening import NotPositiveDefinite, Whitening
from ..fit import model_of
from ..overlay import overlaid
from .fitted import FittedRun, Results, with_s8


class Variant(NamedTuple):
    name: str
    source: Source
    info: dict[str, Any]
    is_idle: bool


def read_variants(run: Path, info: Mapping[str, Any], paths: Sequence[Path]) -> list[Variant]:
    """With every check that takes no time."""
    variants, stems = [], [path.stem for path in paths]
    for path in dict.fromkeys(paths):
        changed = overlaid(run, source := Source("--variant", path))
        try:
            for options in blocks_of(changed, "likelihood", TablesUser).values():
                parse_options(options)
        except InputError as error:
            raise source.error(f"does not fit the run. {error}") from None
        name = path.stem if stems.count(path.stem) == 1 else str(path)
        variants.append(Variant(name, source, with_s8(changed), changed == info))
    return variants


def variant(run: FittedRun, given: Variant, starts: int | None, seed: int) -> Check:
    """All processes call this together."""
    log.info("Fitting the variant %s.", given.name)
    try:
        with model_of(given.info) as model:
            _check_blinded_alike(run, model)
            other = FittedRun.of(model, starts, seed)
    except (InputError, LoggedError) as error:
        raise given.source.error(f"cannot be fitted. {error}") from None
    names = [name for name in run.names if name in other.names]
    first, second = (
        Constraints(*(row[[x.names.index(n) for n in names]] for row in x.tangent.constraints()))
        for x in (run, other)
    )
    numbers = {key: other.report[key] for key in ("chi2", "n_points", "n_effective")}
    numbers |= {"delta_chi2": other.report["chi2"] - run.report["chi2"]}
    numbers |= {"delta_points": other.report["n_points"] - run.report["n_points"]}
    numbers |= {"fit_p_value": other.report["p_value"]}
    added = {name: pair for name, pair in other.best_with_sigmas.items() if name not in names}
    numbers["added"] = {name: {"best": x, "sigma": sigma} for name, (x, sigma) in added.items()}
    notes = [f"{name} = {x:.4g} ± {sigma:.2g}." for name, (x, sigma) in added.items()]
    notes += [doubt for doubt in other.doubts if doubt not in run.doubts]
    if given.is_idle:
        notes.append("The file changes nothing.")
    if _has_other_mocks(run, other):
        notes.append(
            "Its mock data are made anew, and differ from the run's. To keep them, fit the file "
            "that `pclcov covariance` writes."
        )
    shifts = shifts_between(names, first, second)
    return Check("variant", given.name, other.tracers, None, numbers, shifts, note=" ".join(notes))


def _check_blinded_alike(run: FittedRun, model: Any) -> None:
    marks = {member.name: member.analysis.blinding for member in run.members}
    analyses = {name: like.own_analysis() for name, like in our_likelihoods(model).items()}
    own = {name: analysis.blinding for name, analysis in analyses.items()}
    is_swapped = any(own[name] != marks[name] for name in own.keys() & marks)
    if is_swapped or set(own.values()) != set(marks.values()):
        raise InputError(
            "Its data are not blinded as the run's are, so the shifts would show the hidden one. "
            "Keep `blind`, and give data that are blinded alike."
        )
    hides = any(x.analysis.is_blinded and x.analysis.survey.has_real_data for x in run.members)
    if hides and any(x.is_blinded and not x.survey.has_real_data for x in analyses.values()):
        raise InputError(
            "Its data are a mock of known cosmology, so its fit would show the hidden shift. Keep "
            "the run's `data`, or check the mock as a run of its own with another key."
        )


def _has_other_mocks(run: FittedRun, other: FittedRun) -> bool:
    """Whether a mock of the variant has values that no data of the run have."""
    known = np.sort(np.concatenate([term.data for term in run.posterior.terms]))
    for member, term in zip(other.members, other.posterior.terms, strict=True):
        above = known[np.searchsorted(known, term.data - 1e-6 * np.abs(term.data)) % len(known)]
        is_same = np.allclose(above, term.data, rtol=2e-6, atol=0)
        if not (member.analysis.survey.has_real_data or is_same):
            return True
    return False


def covariance(run: FittedRun) -> Results:
    """All processes call this together."""
    posterior, whitenings, changes = run.posterior, [], []
    for member, term in zip(run.members, posterior.terms, strict=True):
        whitening, name = term.whitening, f"{member.prefix}at the best fit"
        try:
            matrix = remade_covariance(member.analysis, run.best)
            whitening = Whitening(matrix)
            ratios = np.diag(matrix) / np.diag(member.analysis.covariance.matrix)
            changes.append(np.abs(np.sqrt(ratios) - 1).max())
        except InputError as reason:
            yield Untested("covariance", name, str(reason))
        except NotPositiveDefinite:
            yield Untested("covariance", name, "There it is not positive definite.")
        whitenings.append(whitening)
    if changes:
        first = run.tangent
        second = posterior.workers.once(lambda: with_covariances(posterior, first, whitenings))
        chi2 = second.residual @ second.residual - first.residual @ first.residual
        yield Check(
            "covariance",
            "at the best fit",
            run.tracers,
            None,
            {"delta_chi2": float(chi2), "error_change": float(max(changes))},
            shifts_between(run.names, first.constraints(), second.constraints()),
            note=f"The errors of the points change by up to {max(changes):.1%}.",
        )
