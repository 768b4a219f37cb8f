"""What Limber's approximation, and leaving out redshift-space distortions, cost a fit."""

from collections.abc import Collection
from dataclasses import replace

from ..common import Array, log, shortened
from ..spectra.non_limber import is_curved
from ..spectra.projection import Projection
from .chi_square import ChiSquare
from .fiducial import Fiducial

_NOTICEABLE = 1.0  # in Δχ²
_HIGHEST = 2000  # the multipole up to which the estimate is exact
_CHOICES = (30, 50, 100, 200, 300, 500, 700, 1000, 1500, _HIGHEST)


def report_limber_cost(fiducial: Fiducial, chi_square: ChiSquare) -> None:
    """At the fiducial model, with no parameter refitted. The exact projection needs a flat
    universe, so both are made in one that has the same χ(z) and power."""
    survey, tables = fiducial.survey, fiducial.tables
    flat = replace(tables, summary=tables.summary._replace(closure=1.0))
    options, grid, pairs = survey.options, survey.grid, survey.selection.pairs
    lmax = max(min(1.5 * survey.selection.ells.max(), _HIGHEST), options.non_limber or 0)

    def exact(distorted: Collection[str]) -> Array:
        tracers = {n: replace(t, rsd=t.rsd or n in distorted) for n, t in survey.tracers.items()}
        projection = Projection(
            tracers, pairs, grid, options.ia_pivot, non_limber=lmax, b_modes=fiducial.has_b_modes
        )
        return projection.spectra(flat, fiducial.inputs)

    def cost(change: Array) -> float:
        return chi_square.whitening.chi2(fiducial.prediction.from_nodes(change))

    better = exact(())
    error = better - fiducial.prediction.projection.spectra(flat, fiducial.inputs)
    above = f" above non_limber.lmax = {options.non_limber:g}" if options.non_limber else ""
    finding = f"Limber's approximation{above} costs Δχ² = {cost(error):.3g} on the fitted scales."
    if cost(error) > _NOTICEABLE:
        enough = next((x for x in _CHOICES if cost(error * (grid.ell > x)) < _NOTICEABLE / 2), lmax)
        remedy = f"Set non_limber: {{lmax: {enough:g}}}, or cut the largest scales."
        if is_curved(tables) or fiducial.parameters.curvatures:
            remedy = "Cut the largest scales by scale_cuts.lmin: non_limber needs a flat universe."
        log.warning("%s %s", finding, remedy)
    else:
        log.info(finding)
    densities = (name for name in survey.used_tracers if survey.tracers[name].type == "density")
    silent = [name for name in densities if "rsd" not in survey.tracer_options[name].section]
    if silent and (missed := cost(exact(silent) - better)) > _NOTICEABLE:
        (log.warning if survey.has_real_data else log.info)(
            "Leaving out the redshift-space distortions of %s costs Δχ² = %.3g on the fitted "
            "scales. Give them `rsd: true`, with non_limber; `rsd: false` stops this message.",
            shortened(silent),
            missed,
        )
