"""`pclcov cuts`."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.chi_square import check_enough_simulations
from ..analysis.contaminant import contaminant_of
from ..common import Array, InputError, log, suggestion
from ..components.near_fiducial import near_fiducial
from ..inference.cuts.linear import Allowance, Contaminated
from ..inference.cuts.refit import NearFiducial, safe_cuts
from ..inference.cuts.search import below_one_lmax
from ..io.files import Source
from ..options.likelihood import PROBED
from ..parallel.cluster import start_workers
from ..survey.spectra.ranges import bands_by_pair
from .cuts_report import ChosenCuts, doubts, text_of
from .loading import choose_likelihood, load_analysis, load_info
from .overlay import overlaid

_WATCHED = ("S8", "omegam")


def run(args: Namespace) -> None:
    with _log_on_stderr():
        findings = find_cuts(args)
        for doubt in doubts(findings):
            log.warning("%s", doubt)
    if start_workers().is_root:
        print(text_of(findings))


def find_cuts(args: Namespace) -> ChosenCuts:
    """The data are never read, so neither is the key that blinds them."""
    info, source = load_info(args.run), Source("--contaminant", args.contaminant)
    name, dirty = choose_likelihood(info, args.likelihood), overlaid(args.run, source)
    if name not in dirty["likelihood"]:
        raise source.error(f"removes the likelihood {name}. It may only change its model.")
    for own in (info, dirty):
        own["likelihood"][name].pop("blind", None)
    analysis = load_analysis(info, name)
    log.info("Setting up the contaminated model.")
    try:
        contaminated = load_analysis(dirty, name).fiducial
        _ = contaminated.tables
    except InputError as error:
        raise source.error(f"does not fit the run. {error}") from None
    change, size = contaminant_of(analysis.fiducial, contaminated, source), len(analysis.selection)
    if analysis.n_sims:
        check_enough_simulations(
            analysis.n_sims, size, analysis.survey.options.covariance.correction
        )
    log.info("Differentiating the model.")
    model = near_fiducial(info, analysis)
    watched = _watched(model, size, args.parameters)
    problem = _problem(analysis, model, change, watched)
    covariance = analysis.survey.options.covariance
    # Probes are drawn again for the points that are left, and then give a slightly other χ².
    room = 1 - min(2 * covariance.tolerance, 0.1) if covariance.method in PROBED else 1
    allowance, ells = Allowance(room * args.chi2, args.bias), analysis.selection.ells
    scales = list(bands_by_pair(analysis.selection).values()), ells
    workers = analysis.survey.workers
    plain = workers.once(lambda: below_one_lmax(problem, ells, allowance))
    found = safe_cuts(model, problem, watched, scales, allowance, int(plain.sum()), workers)
    if not found:
        raise source.error(
            "is too strong on all scales: no point is left. Model it in the run, or raise --chi2 "
            "and --bias."
        )
    others = [other for other in info["likelihood"] if other not in (name, "one")]
    return ChosenCuts(analysis, model, problem, watched, found, plain, args.chi2, args.bias, others)


def _watched(model: NearFiducial, size: int, names: Sequence[str] | None) -> list[int]:
    """The places among the model's quantities of those whose bias is limited."""
    moved = np.abs(model.slopes[size:]).sum(axis=1) > 1e-7 * np.abs(model.centre[size:])
    free = [name for name, is_moved in zip(model.names, moved, strict=True) if is_moved]
    for name in names or ():
        if name not in free:
            hint = suggestion(name, free) if free else "The run has none."
            raise InputError(f"--parameters: {name} is no parameter that varies. {hint}")
    return [model.names.index(name) for name in names or _WATCHED if name in free]


def _problem(
    analysis: Analysis, model: NearFiducial, change: Array, watched: list[int]
) -> Contaminated:
    slopes, gradients = np.split(model.slopes, [len(change)])
    matrix, factor = analysis.covariance.matrix, analysis.chi2_factor
    return Contaminated(matrix, change, slopes, model.precisions, gradients[watched], factor)


@contextmanager
def _log_on_stderr() -> Iterator[None]:
    """So that the output is YAML alone."""
    handlers: list[Any] = logging.root.handlers
    moved = [handler for handler in handlers if getattr(handler, "stream", None) is sys.stdout]
    for handler in moved:
        handler.setStream(sys.stderr)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for handler in moved:
            handler.setStream(sys.stdout)
