"""`pclcov plot`."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import load_samples
from matplotlib.figure import Figure

from ..analysis.analysis import Analysis
from ..common import Array, InputError, log
from ..plots import contours, survey
from ..scan.grid import SUFFIX, PosteriorGrid
from ..simulations.comparison import whitening_of
from .loading import load_analysis, load_info

_BURN_IN = 0.3


def run(args: Namespace) -> None:
    info = load_info(args.run)
    analysis = load_analysis(info, args.likelihood)
    selection, tracers = analysis.selection, analysis.survey.tracers
    figures: dict[str, Figure] = {}
    best = None
    if prefix := args.chains or info.get("output"):
        best, contour_figure = _results(str(prefix), analysis.fiducial.run.labels)
        figures |= {"contours": contour_figure} if contour_figure else {}
    if best is None:
        log.warning("The run has no results yet, so the fiducial model is drawn, and no contours.")
    figures["spectra"] = _fit_figure(analysis, best)
    figures["correlation"] = survey.correlation_figure(
        analysis.covariance.matrix, selection.places()
    )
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


def _results(
    prefix: str, labels: Mapping[str, str]
) -> tuple[dict[str, float] | None, Figure | None]:
    """The best point and the contours. A minimizer's point is preferred to a sample."""
    names, best, figure = list(labels), None, None
    stem = prefix if prefix.endswith("/") else f"{prefix}."
    if Path(path := stem + SUFFIX[1:]).exists():
        grid = PosteriorGrid.load(path)
        if np.isnan(grid.logpost).any():
            log.warning("The scan is unfinished, and so are its contours. Use `cobaya-run -r`.")
        best = dict(zip(grid.names, grid.point(int(np.nanargmax(grid.logpost))), strict=True))
        figure = contours.grid_contours(grid, {name: labels.get(name, name) for name in grid.names})
    elif Path(f"{stem}1.txt").exists() and Path(f"{stem}1.txt").stat().st_size:
        whole: Any = load_samples(prefix, combined=True)
        best = dict(whole.MAP()[whole.sampled_params])
        if len(whole) > 100:
            samples = load_samples(prefix, skip=_BURN_IN, to_getdist=True)
            derived = ["S8"] * ("S8" in whole.derived_params)
            figure = contours.chain_contours(samples, [*whole.sampled_params, *derived])
    for minimum in (Path(f"{stem}{kind}.txt") for kind in ("bestfit", "minimum")):
        if minimum.exists():
            header, values = minimum.read_text().lstrip("#").splitlines()[:2]
            row = dict(zip(header.split(), map(float, values.split()), strict=True))
            best = {name: row[name] for name in names if name in row}
    if best is not None and set(best) != set(names):
        raise InputError(f"output: '{prefix}' holds other parameters than this run. Run it again.")
    return best, figure


def _fit_figure(analysis: Analysis, best: dict[str, float] | None) -> Figure:
    selection, matrix = analysis.selection, analysis.covariance.matrix
    model = analysis.fiducial.vector if best is None else analysis.fiducial.predict_at(best)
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
    total = survey.fit_summary(chi2(np.arange(len(model))), len(model), len(best or ()))
    title = f"{'Fiducial model' if best is None else 'Best fit'}: {total}"
    for (spectrum, points), value in zip(places, values, strict=True):
        log.info("%s: %s", spectrum.label, survey.fit_summary(value, len(points)))
    log.info("%s", title)
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    return survey.spectra_figure(places, selection.ells, analysis.data, model, sigma, values, title)
