"""`pclcov plot`."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.analysis import Analysis
from ..analysis.blinding import NOTICE
from ..common import Array, InputError, log
from ..components.run import Run
from ..covariance import Flat
from ..logs import merged_warnings
from ..plots import contours, masks, survey
from ..simulations.comparison import whitening_of
from ..survey.survey import Survey
from ..whitening import chance_text, p_value
from .blinded_results import check_blinding
from .loading import choose_likelihood, load_analysis, load_info
from .results import Results, stored_fit

_LISTED = 7  # spectra; the figure has the χ² of each in any case


@merged_warnings()
def run(args: Namespace) -> None:
    info = load_info(args.run)
    analysis = load_analysis(info, args.likelihood)
    selection, tracers = analysis.selection, analysis.survey.tracers
    figures: dict[str, Figure] = {}
    results = Results(args.chains or info.get("output"), list(analysis.fiducial.sampled))
    prefix = args.chains or info.get("output") or args.run.stem
    likelihood = choose_likelihood(info, args.likelihood)
    is_blinded = check_blinding(results, analysis, likelihood)
    fit = stored_fit(info, analysis, likelihood, prefix)
    best = fit.get("best", results.best)
    n_fitted = len(best) + len(analysis.survey.options.marginalize) if best else 0
    if len(fit.get("chi2_by_likelihood", ())) == 1:
        n_fitted = fit.get("n_effective", n_fitted)
    labels = Run(info).labels
    if results.grid:
        figures["contours"] = contours.grid_contours(results.grid, labels)
    elif results.chain is not None and len(results.chain) > 100:
        names = list(labels)
        if "S8" in results.chain.derived_params and np.isfinite(results.chain["S8"]).all():
            names.append("S8")
        figures["contours"] = contours.chain_contours(results.getdist(), names)
    if best is None:
        log.warning("The run has no results yet, so the fiducial model is drawn, and no contours.")
    with suppress(InputError):  # a covariance that cannot be fitted with is still drawn
        analysis.report_misfit()
    figures["spectra"] = _fit_figure(analysis, best, n_fitted)
    if is_blinded or fit.get("blinded"):
        log.info(NOTICE)
        for figure in figures.values():  # the others show neither data nor results
            figure.text(
                0.5, 1.01, "BLINDED", color="firebrick", size=16, weight="bold", ha="center"
            )
    figures["correlation"] = survey.correlation_figure(
        analysis.covariance.matrix, selection.places()
    )
    if added := analysis.covariance.added:
        total = np.diag(analysis.covariance.matrix)
        figures["terms"] = survey.terms_figure(selection.places(), selection.ells, total, added)
    if analysis.survey.has_masks:
        figures["masks"] = _masks_figure(analysis.survey)
    if any(tracer.nz for tracer in tracers.values()):
        figures["nz"] = survey.nz_figure(tracers)
    if analysis.survey.workers.is_root:
        folder = args.output or Path(f"{args.run.stem}_plots")
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png", dpi=120, bbox_inches="tight")
        log.info("Wrote %s to %s.", ", ".join(f"{name}.png" for name in figures), folder)


def _masks_figure(observed: Survey) -> Figure:
    workspace, sky = observed.workspace, observed.sky
    if isinstance(workspace.geometry, Flat):
        image = next(iter(sky.pixels.values())).image  # all share its grid
        assert image
        return masks.masks_figure(workspace, image.frame, image.wcs)
    return masks.masks_figure(workspace, sky.frame)


def _fit_figure(analysis: Analysis, best: dict[str, float] | None, n_fitted: float) -> Figure:
    selection, matrix = analysis.selection, analysis.covariance.matrix
    model = analysis.fiducial.vector if best is None else analysis.model_at(best)
    residual = analysis.data - model

    def verdict(points: Array, n_fitted: float = 0) -> str:
        if not (whitening := whitening_of(matrix, points)):
            return "no χ²: the covariance is not positive definite"
        chi2, count = whitening.chi2(residual[points]), len(points)
        chance = p_value([(chi2, count, analysis.n_sims)], min(n_fitted, count - 1))
        assert chance is not None  # one point at least is left
        corrected = chi2 * analysis.chi2_factor(count)
        return f"χ² = {corrected:.1f} for {count} points, {chance_text(chance)}"

    places = selection.places()
    values = [verdict(points) for _, points in places]
    total = verdict(np.arange(len(model)), n_fitted)
    title = f"{'Fiducial model' if best is None else 'Best fit'}: {total}"
    show = log.info if len(places) <= _LISTED else log.debug
    for (spectrum, _), value in zip(places, values, strict=True):
        show("%s: %s", spectrum.label, value)
    log.info("%s", title)
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    return survey.spectra_figure(places, selection.ells, analysis.data, model, sigma, values, title)
