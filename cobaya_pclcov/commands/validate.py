"""`pclcov validate`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.covariances import by_method, computed_covariance
from ..analysis.fiducial import Fiducial
from ..analysis.simulated import simulate, simulated_vectors
from ..analysis.stored_covariance import sample_covariance
from ..common import Array, InputError, log, warn_unused
from ..components.priors import prior_width
from ..components.run import Run
from ..covariance.gaussian.analytic import APPROXIMATIONS
from ..plots.validation import validation_figures
from ..simulations.comparison import Reference
from ..simulations.validation import Validation
from ..spectra.tables import RejectedPoint
from .loading import load_analysis, load_info
from .simulate import simulation_options

_DEFAULT_SIMULATIONS = 1000
_FLAT = 1e3  # the width that stands for a flat prior


def run(args: Namespace) -> None:
    info = load_info(args.run)
    analysis = load_analysis(info, args.likelihood, simulation_options(args))
    validation = compare(analysis, Run(info).prior.pdf, args)
    if analysis.survey.workers.is_root:
        folder = args.output or Path(f"{args.run.stem}_validation")
        folder.mkdir(parents=True, exist_ok=True)
        table = validation.table()
        (folder / "summary.md").write_text(table, encoding="utf-8")
        print(table)
        for name, figure in validation_figures(validation):
            figure.savefig(folder / f"{name}.png", dpi=110)
        log.info("Wrote the table and the figures to %s.", folder)


def compare(analysis: Analysis, pdfs: Sequence[Any], args: Namespace) -> Validation:
    """`pdfs` are the priors of the sampled parameters."""
    fiducial, selection = analysis.fiducial, analysis.selection
    options = analysis.survey.options.covariance
    if args.tolerance is not None:
        options = replace(options, tolerance=args.tolerance)
    analysis.survey.require_noise()
    if options.non_gaussian:
        warn_unused([("covariance.non_gaussian", "the Gaussian terms alone are compared")])

    n_sims: dict[str, int | None] = {}

    def computed(**changes: Any) -> dict[str, Array]:
        return computed_covariance(fiducial, replace(options, **changes), contaminated=True)

    def matrix(method: str) -> Array:
        if method == "simulations":
            return sample_covariance(simulations()).matrix
        if method != "file":
            return computed(method=method)["matrix"]
        if options.method != "file":
            raise InputError("--methods file: the run's covariance.method is not file.")
        stored = by_method(fiducial) if options.non_gaussian else analysis.covariance
        n_sims[method] = stored.n_sims
        return stored.matrix

    def simulations() -> Array:
        """As many as asked, or else all that the set holds."""
        wanted = args.n or (options.n_sims if options.method == "simulations" else None)
        stored = wanted or analysis.survey.workers.agree(len(simulate(fiducial, 0).indices))
        count = n_sims["simulations"] = stored if stored > 1 else _DEFAULT_SIMULATIONS
        return simulated_vectors(fiducial, count)

    if args.reference == "simulations":
        reference = Reference.from_simulations(simulations())
    else:
        exact = computed(method="exact", exact_lmax=None)
        reference = Reference("exact", exact["matrix"], exact["error"])
    methods = args.methods or [
        m for m in dict.fromkeys([*APPROXIMATIONS, options.method]) if m != args.reference
    ]
    matrices = {method: matrix(method) for method in methods}
    fisher = _derivatives(fiducial, pdfs)
    return Validation(reference, matrices, n_sims, selection.places(), selection.ells, *fisher)


def _derivatives(fiducial: Fiducial, pdfs: Sequence[Any]) -> tuple[list[str], Array, Array]:
    """Of the data vector, for the free parameters that change it; and their priors' widths."""
    found, sampled = {}, zip(fiducial.sampled.items(), pdfs, strict=True)
    priors = {name: (centre, prior_width(pdf), pdf.support()) for (name, centre), pdf in sampled}
    for name, prior in fiducial.survey.options.marginalize.items():
        priors[name] = fiducial.inputs[name], min(prior.sigma, _FLAT), (-np.inf, np.inf)
    for name, (centre, width, support) in priors.items():
        low, high = np.clip(centre + 0.02 * min(width, 1) * np.array([-1, 1]), *support)
        try:
            above, below = (fiducial.prediction(*fiducial.at({name: x})) for x in (high, low))
            change = above - below
        except RejectedPoint as reason:
            log.warning("Keeping %s fixed in the parameter errors: %s.", name, reason)
        else:
            if change.any():
                found[name] = change / (high - low), width
    return (
        list(found),
        np.transpose([d for d, _ in found.values()]),
        np.array([s for _, s in found.values()]),
    )
