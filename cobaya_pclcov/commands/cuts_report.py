"""What `pclcov cuts` prints: the option `scale_cuts`, under comments that say what it achieves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import yaml

from ..analysis.analysis import Analysis
from ..common import Array, markdown_table
from ..inference.cuts.linear import Contaminated
from ..inference.cuts.refit import MockFit, NearFiducial
from ..io.spectra.plain_covariance import has_width
from ..io.spectra.sacc_reader import is_sacc
from ..survey.spectra.ranges import bands_by_pair, scale_cuts_for


class ChosenCuts(NamedTuple):
    analysis: Analysis
    model: NearFiducial
    problem: Contaminated
    watched: list[int]
    refit: MockFit
    below_one_lmax: Array
    chi2: float
    bias: float
    """These two are the limits."""
    others: list[str]
    """The likelihoods that were left out."""


def text_of(findings: ChosenCuts) -> str:
    analysis = findings.analysis
    cuts = scale_cuts_for(analysis.survey.options, analysis.selection, findings.refit.kept)
    remarks = "\n\n".join(filter(None, [_summary(findings), _table(findings)]))
    return "\n".join([*(f"# {line}".rstrip() for line in remarks.splitlines()), *_block(cuts)])


def doubts(findings: ChosenCuts) -> Iterator[str]:
    refit, survey = findings.refit, findings.analysis.survey
    if over := [i for i in findings.watched if abs(refit.biases[i]) > findings.bias]:
        yield (
            f"The bias of {', '.join(findings.model.names[i] for i in over)} is still above "
            f"{findings.bias:g} σ: the model is far from linear. Lower --chi2."
        )
    if not refit.has_converged:
        yield "The fit to the contaminated model has not converged, so the biases are rough."
    if findings.others:
        yield (
            f"The biases and their σ are those of this likelihood and the priors, without "
            f"{', '.join(findings.others)}. In the joint fit they may be larger, in σ."
        )
    bands = bands_by_pair(survey.selection).items()
    left = {name for pair, own in bands if refit.kept[np.concatenate(own)].any() for name in pair}
    if gone := [name for name in survey.used_tracers if name not in left]:
        yield f"No spectrum of {', '.join(gone)} is left. Take its parameters out of the run."
    for source in (survey.options.covariance.file, survey.options.covariance.add):
        if not source or source.path.is_dir() or is_sacc(source) or refit.kept.all():
            continue
        if not has_width(source, survey.selection.size_before_cuts):
            yield source.says("holds only the points of the present cuts. Give it uncut.")


def _summary(findings: ChosenCuts) -> str:
    analysis, kept, plain = findings.analysis, findings.refit.kept, findings.below_one_lmax
    whole = analysis.chi2_factor(len(kept)) * analysis.whitening.chi2(findings.problem.change)
    parts = [f"Δχ² ≤ {findings.chi2:g}"] if np.isfinite(findings.chi2) else []
    if findings.watched and np.isfinite(findings.bias):
        names = " and ".join(findings.model.names[index] for index in findings.watched)
        parts.append(f"{names} within {findings.bias:g} σ")
    limits = ", and ".join(parts) or "lifted"
    if kept.all():
        verdict = f"All {len(kept)} points keep to them, with Δχ² = {whole:.3g}."
        return f"The limits are {limits}.\n{verdict}"
    single = "No single lmax keeps to the limits."
    if plain.any():
        highest = np.ceil(analysis.selection.ells[plain].max())
        single = f"The best single lmax, {highest:g}, would keep {plain.sum()}."
    return (
        f"The limits are {limits}.\nThese cuts keep {kept.sum()} of {len(kept)} points, and lower "
        f"Δχ² from {whole:.4g} to {findings.refit.chi2:.3g}.\n{single}"
    )


def _table(findings: ChosenCuts) -> str:
    """Of the quantities that the data or the contaminant can move."""
    model, refit, problem = findings.model, findings.refit, findings.problem
    size = len(refit.kept)
    seen = findings.analysis.whitening.whiten(problem.slopes)
    curvature = problem.factor(size) * seen.T @ seen + model.precisions[1]
    gradients = model.slopes[size:]
    uncut = np.sqrt(np.sum(np.linalg.solve(curvature, gradients.T).T * gradients, axis=1))
    is_read = problem.slopes.any(axis=0) | model.external.any(axis=0)
    is_shown = np.abs(gradients[:, is_read]).sum(axis=1) > 1e-7 * np.abs(model.centre[size:])
    columns = model.centre[size:], uncut, refit.sigmas, refit.biases
    rows = [
        [name, f"{value:.5g}", f"{before:.2g}", f"{sigma:.2g}", f"{bias:+.2f}"]
        for name, shown, value, before, sigma, bias in zip(
            model.names, is_shown, *columns, strict=True
        )
        if shown
    ]
    header = ["parameter", "fiducial", "σ before", "σ", "bias / σ"]
    return markdown_table(header, rows) if rows else ""


def _block(cuts: dict[str, Any]) -> list[str]:
    def inline(value: Any) -> str:
        options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": np.inf}
        return str(yaml.safe_dump(value, default_flow_style=True, **options)).strip()

    lines = [f"  {inline({key: x})[1:-1]}" for key, x in cuts.items() if key != "pairs"]
    if "pairs" in cuts:
        lines += ["  pairs:", *(f"    - {inline(pair)}" for pair in cuts["pairs"])]
    return ["scale_cuts:", *lines] if lines else ["scale_cuts: {}"]
