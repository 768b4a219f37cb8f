"""The kinds `fit` and `split`: whether the model fits, and whether the parts of the data agree."""

from collections.abc import Iterator

import numpy as np

from ...analysis.checks.parts import DataPart, by_spectrum, parts_of, tracers_in
from ...common import log
from ...inference.checks.chances import FALSE_ALARMS, chance_of
from ...inference.checks.findings import Check, Pulls, Untested, shifts_between
from ...inference.checks.splits import Split, split
from .fitted import FittedRun, Member, Results, note_on_mocks


def goodness_of_fit(run: FittedRun) -> Results:
    report, ours = run.report, [member.name for member in run.members]
    for name in run.info["likelihood"]:
        if name not in ours:
            yield Untested("fit", name, "It takes part in every fit, but its χ² is not known.")
    chance, notes = None, [note_on_mocks(member.analysis) for member in run.members]
    if (p := report["p_value"]) is None:
        yield Untested("fit", "all data", "The parameters leave no point over.")
    else:
        chance = chance_of(report["chi2"], report["n_points"] - report["n_effective"])
        chance = chance._replace(log_p=float(np.log(p))) if p else chance
        if p > 1 - FALSE_ALARMS / 10 and not any(notes):
            notes.append("χ² is suspiciously low: the errors may be too large.")
    groups = [x for member in run.members for x in member.pulls(np.arange(len(member.residual)))]
    yield Check(
        "fit",
        "all data",
        run.tracers,
        chance,
        {key: report[key] for key in ("chi2", "n_points", "n_effective")},
        pulls=Pulls("The data less the best fit", groups),
        note=" ".join(filter(None, dict.fromkeys(notes))),
        is_overall=True,
    )


def splits(run: FittedRun, seed: int) -> Results:
    """All processes call this together."""
    jobs: list[tuple[int, DataPart]] = []
    for index, member in enumerate(run.members):
        for part in _parts(member, is_alone=len(run.members) == 1):
            if len(part.points) < len(run.tangent.residual):
                jobs.append((index, part))
            else:
                yield Untested("split", part.name, "No data are left without it.")
    log.info("Fitting again without each of %d parts of the data.", len(jobs))

    def without(job: tuple[int, DataPart]) -> Split:
        (index, part), rng = job, np.random.default_rng(seed)
        return split(run.posterior, run.tangent, index, part.points, part.pattern, rng)

    found = run.posterior.workers.forked(without, jobs, "Splits")
    for (index, part), result in zip(jobs, found, strict=True):
        yield from _checks_of(run, run.members[index], part, result)


def _parts(member: Member, *, is_alone: bool) -> Iterator[DataPart]:
    """Beside other likelihoods, the whole of one is a part too."""
    size = len(member.residual)
    if not is_alone:
        yield DataPart("all data", np.arange(size), np.ones(size), "amplitude")
    yield from (x for x in parts_of(member.analysis.survey) if is_alone or len(x.points) < size)


def _checks_of(run: FittedRun, member: Member, part: DataPart, found: Split) -> Results:
    selection, name = member.analysis.selection, member.prefix + part.name
    tracers = part.tracers or tracers_in(selection, part.points)
    groups = by_spectrum(selection, part.points, found.pulls)
    pulls = Pulls(f"{name}, less what the rest predicts", groups)
    note = "The refit did not converge, so it is that of the linearized model."
    yield Check(
        "split",
        name,
        tracers,
        found.points,
        {"test": "points", "n_points": len(part.points)},
        shifts_between(run.names, run.tangent.constraints(), found.rest, found.scatter),
        pulls,
        note if found.is_linear else "",
    )
    if not found.points:
        yield Untested("split", name, "Parameters that only it constrains can fit all its points.")
    if found.parameters:
        numbers = {"test": "parameters"}
        yield Check("split", f"{name}: parameters", tracers, found.parameters, numbers, pulls=pulls)
    else:
        reason = "The rest does not constrain what that part measures."
        yield Untested("split", f"{name}: parameters", reason)
    if found.amplitude:
        best, sigma, chance = found.amplitude
        sizes = {"test": part.fault, "amplitude": best, "amplitude_sigma": sigma}
        yield Check("split", f"{name}: {part.fault}", tracers, chance, sizes, pulls=pulls)
    else:
        yield Untested("split", f"{name}: {part.fault}", "Free parameters absorb it.")
