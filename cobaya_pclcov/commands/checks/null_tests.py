"""The kinds `b_modes` and `templates`: spectra that should be zero."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cobaya.log import NoLogging
from cobaya.yaml import InputSyntaxError, yaml_load

from ...analysis.analysis import Analysis
from ...analysis.checks.b_modes import only_b_modes
from ...analysis.checks.correlations import Correlation, check_has_data, correlations
from ...analysis.checks.remade import moved_to
from ...common import InputError, log, suggestion
from ...components.run import Run
from ...inference.checks.chances import amplitude_in, chance_of_zero
from ...inference.checks.findings import Check, Pulls, Untested
from ...io.files import Source
from ...options.likelihood import parse_options
from ...options.sections import Files
from ...survey.loading import load_survey
from .fitted import FittedRun, Member, Results, note_on_mocks


class TemplateOption(NamedTuple):
    tracer: str
    sources: list[Source]

    @property
    def name(self) -> str:
        files = (s.path.name + ("" if s.column is None else f"[{s.column}]") for s in self.sources)
        return f"{self.tracer} × {', '.join(files)}"


def parse_template(text: str) -> TemplateOption:
    """TRACER=FILE or TRACER=E1,E2, where a file may be {file: ..., column: ...}."""
    tracer, _, given = (part.strip() for part in text.partition("="))
    if not (tracer and given):
        raise InputError(f"--template: expected TRACER=FILE, but found '{text}'.")
    items: Any = [given] if Path(given).exists() else given.split(",")
    if given[0] in "{[" and not Path(given).exists():
        try:
            items = yaml_load(given if given[0] == "[" else f"[{given}]")
        except InputSyntaxError:
            raise InputError(f"--template: '{given}' is no file, and not valid YAML.") from None
    if len(items) not in (1, 2):
        raise InputError(f"--template: expected one map or a pair, but found '{given}'.")
    return TemplateOption(tracer, [Files(Path()).source("--template", item) for item in items])


def check_tracers(options: Sequence[TemplateOption], analyses: Sequence[Analysis]) -> None:
    known = [name for analysis in analyses for name in analysis.survey.used_tracers]
    for tracer, _ in options:
        if tracer not in known:
            raise InputError(
                f"--template: no tracer '{tracer}' is fitted. {suggestion(tracer, known)}"
            )


def templates(run: FittedRun, options: Sequence[TemplateOption]) -> Results:
    """All processes call this together."""
    if not options:
        yield Untested("templates", "all tracers", "No --template TRACER=FILE is given.")
    for member in run.members:
        survey = member.analysis.survey
        for tracer in survey.used_tracers:
            if not (own := [option for option in options if option.tracer == tracer]):
                continue
            try:
                check_has_data(survey, tracer)
            except InputError as reason:
                log.warning("--template: %s cannot be correlated with a map. %s", tracer, reason)
                yield from (Untested("templates", member.prefix + x.name, str(reason)) for x in own)
                continue
            log.info("Correlating %s with %d template(s).", tracer, len(own))
            fiducial = moved_to(member.analysis.fiducial, run.best)
            found = correlations(fiducial, tracer, [option.sources for option in own])
            for option, correlation in zip(own, found, strict=True):
                yield from of_template(member.prefix + option.name, tracer, correlation)


def of_template(name: str, tracer: str, found: Correlation) -> Results:
    measured = found.values, found.covariance, found.n_sims
    rows = np.split(found.values / np.sqrt(np.diag(found.covariance)), len(found.spectra))
    pulls = Pulls(
        name,
        [(f"{s.component}, by rising ℓ", row) for s, row in zip(found.spectra, rows, strict=True)],
    )
    yield Check("templates", name, [tracer], chance_of_zero(*measured), pulls=pulls)
    if found.response is not None:
        best, sigma, chance = amplitude_in(*measured, found.response)
        numbers = {"amplitude": best, "amplitude_sigma": sigma}
        yield Check("templates", f"{name}: amplitude", [tracer], chance, numbers, pulls=pulls)
    elif found.is_deprojected:
        reason = "The map is deprojected, so only its dependence on scale is tested."
        yield Untested("templates", f"{name}: amplitude", reason)


def b_modes(run: FittedRun) -> Results:
    """All processes call this together."""
    for member in run.members:
        try:
            yield from _of_b_modes(_with_b_modes(member, run.info, run.best))
        except InputError as reason:
            yield Untested("b_modes", f"{member.prefix}all pairs", str(reason))


def _with_b_modes(member: Member, info: Mapping[str, Any], best: Mapping[str, float]) -> Member:
    survey = member.analysis.survey
    if not any(survey.tracers[name].spin for name in survey.used_tracers):
        raise InputError("No shear is fitted.")
    if survey.options.b_modes:
        return member
    with NoLogging(logging.WARNING):  # the run has given these warnings
        options = parse_options({**info["likelihood"][member.name], "b_modes": True})
        survey = only_b_modes(load_survey(options, survey.workers))
        analysis = Analysis(survey, Run(info).parameters(survey))
    log.info("Testing %d points of B modes, which the run does not fit.", len(analysis.selection))
    data, fiducial = analysis.chi_square.data, analysis.fiducial
    return member._replace(
        analysis=analysis, residual=data - fiducial.prediction(*fiducial.at(best))
    )


def _of_b_modes(member: Member) -> Results:
    analysis = member.analysis
    places = [(s, points) for s, points in analysis.selection.places() if "B" in s.component]
    if not places:
        raise InputError("The data hold no B modes of the fitted pairs and scales.")
    groups = {"all pairs": places}
    if len(pure := [(s, points) for s, points in places if s.component == "BB"]) < len(places):
        groups["all pairs: BB"] = pure
    for spectrum, points in places:
        groups.setdefault(" × ".join(spectrum.pair), []).append((spectrum, points))
    everywhere = np.concatenate([points for _, points in places])
    pulls = Pulls(f"{member.prefix}B modes, less the model's", member.pulls(everywhere))
    for name, own in groups.items():
        if own:
            points = np.concatenate([points for _, points in own])
            covariance = analysis.covariance.matrix[np.ix_(points, points)]
            yield Check(
                "b_modes",
                member.prefix + name,
                list(dict.fromkeys(tracer for s, _ in own for tracer in s.pair)),
                chance_of_zero(member.residual[points], covariance, analysis.n_sims),
                pulls=pulls,
                note=note_on_mocks(analysis) if name == "all pairs" else "",
                is_overall=name in ("all pairs", "all pairs: BB"),
            )
