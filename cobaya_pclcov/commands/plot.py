"""`pclcov plot`."""

from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.analysis import Analysis
from ..common import Array, log
from ..components.run import Run
from ..plots import contours, survey
from ..simulations.comparison import whitening_of
from .loading import choose_likelihood, load_analysis, load_info
from .results import Results, fitted_point


def run(args: Namespace) -> None:
    info = load_info(args.run)
    analysis = load_analysis(info, args.likelihood)
    selection, tracers = analysis.selection, analysis.survey.tracers
    figures: dict[str, Figure] = {}
    results = Results(args.chains or info.get("output"), list(analysis.fiducial.sampled))
    prefix = args.chains or info.get("output") or args.run.stem
    best = fitted_point(analysis, choose_likelihood(info, args.likelihood), prefix) or results.best
    labels = Run(info).labels
    if results.grid:
        figures["contours"] = contours.grid_contours(results.grid, labels)
    elif results.chain is not None and len(results.chain) > 100:
        derived = ["S8"] if "S8" in results.chain.derived_params else []
        figures["contours"] = contours.chain_contours(results.getdist(), [*labels, *derived])
    if best is None:
        log.warning("The run has no results yet, so the fiducial model is drawn, and no contours.")
    figures["spectra"] = _fit_figure(analysis, best)
    figures["correlation"] = survey.correlation_figure(
        analysis.covariance.matrix, selection.places()
    )
    if added := analysis.covariance.added:
        total = np.diag(analysis.covariance.matrix)
        figures["terms"] = survey.terms_figure(selection.places(), selection.ells, total, added)
    if analysis.survey.has_masks:
        figures["masks"] = survey.masks_figure(analysis.survey.workspace)
    if any(tracer.nz for tracer in tracers.values()):
        figures["nz"] = survey.nz_figure(tracers)
    if analysis.survey.workers.is_root:
        folder = args.output or Path(f"{args.run.stem}_plots")
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png", dpi=120, bbox_inches="tight")
        log.info("Wrote %s to %s.", ", ".join(f"{name}.png" for name in figures), folder)


def _fit_figure(analysis: Analysis, best: dict[str, float] | None) -> Figure:
    selection, matrix = analysis.selection, analysis.covariance.matrix
    model = analysis.fiducial.vector if best is None else analysis.model_at(best)
    residual = analysis.data - model

    def chi2(points: Array) -> float:
        whitening = whitening_of(matrix, points)
        return (
            whitening.chi2(residual[points]) * analysis.chi2_factor(len(points))
            if whitening
            else np.nan
        )

    places = selection.places()
    values = [chi2(points) for _, points in places]
    n_fitted = len(best) + len(analysis.survey.options.marginalize) if best else 0
    total = survey.fit_summary(chi2(np.arange(len(model))), len(model), n_fitted)
    title = f"{'Fiducial model' if best is None else 'Best fit'}: {total}"
    for (spectrum, points), value in zip(places, values, strict=True):
        log.info("%s: %s", spectrum.label, survey.fit_summary(value, len(points)))
    log.info("%s", title)
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    return survey.spectra_figure(places, selection.ells, analysis.data, model, sigma, values, title)
