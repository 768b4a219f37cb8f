"""The covariance of a survey's data vector, by any method."""

import time
from typing import Any

import numpy as np

from ..common import Array, InputError, log
from ..covariance import exact_covariance, gaussian_covariance
from ..io.cache import Entry
from ..options.likelihood import CovarianceOptions
from ..parallel.resources import check_memory
from ..parallel.workers import thread_count
from .fiducial import Fiducial
from .non_gaussian import missing_terms, non_gaussian_terms, report_terms
from .reliability import warn_if_ill_conditioned, warn_if_unlike_stored, warn_if_unreliable
from .simulated import simulated_vectors
from .stored_covariance import Covariance, from_sacc, read_covariance, sample_covariance


def survey_covariance(fiducial: Fiducial) -> Covariance:
    """As the options ask, with warnings where the method is unreliable."""
    survey = fiducial.survey
    options = survey.options.covariance
    # What can be found wanting comes first, before the long computations.
    extra = read_covariance(survey, options.add) if options.add else None
    stored = by_method(fiducial) if options.method == "file" else None
    terms = non_gaussian_terms(fiducial, missing_terms(survey, stored, extra))
    matrix, n_sims, holds, _ = stored or by_method(fiducial)
    if extra:
        matrix = matrix + extra.matrix
        holds = None if holds is None or extra.holds is None else holds | extra.holds
    report_terms(fiducial, matrix, terms)
    matrix = sum(terms.values(), matrix)
    if options.method != "file":
        warn_if_unlike_stored(survey, matrix)
    if n_sims and options.correction != "none" and (extra or terms):
        log.warning(
            "The correction for %d simulations acts on the whole sum, also on %s, which has no "
            "noise. Where that dominates, the errors are a little too large.",
            n_sims,
            " and ".join(["covariance.add"] * bool(extra) + ["non_gaussian"] * bool(terms)),
        )
    # Whoever adds a term to a matrix of unknown content says that it lacked that term.
    holds = frozenset(terms) | (holds or frozenset()) if terms else holds
    return Covariance(matrix, n_sims, holds, {name: np.diag(term) for name, term in terms.items()})


def by_method(fiducial: Fiducial) -> Covariance:
    """Before anything is added to it."""
    survey = fiducial.survey
    options, selection = survey.options.covariance, survey.selection
    if options.method == "file" and options.file:
        return read_covariance(survey, options.file, options.n_sims)
    if options.method == "file":
        assert survey.sacc
        return from_sacc(survey, survey.sacc, options.n_sims)
    if options.method == "simulations":
        if options.n_sims is None:
            raise InputError(
                f"covariance.n_sims: it is missing. These {len(selection)} points need at least "
                f"{len(selection) + 3} simulations, and several times that for stable errors."
            )
        vectors = simulated_vectors(fiducial, options.n_sims)
        return sample_covariance(vectors)._replace(holds=frozenset())
    matrix, is_exact = computed_covariance(fiducial, options)["matrix"], options.method == "exact"
    approximate = selection.ells >= ((options.exact_lmax or np.inf) if is_exact else 0)
    warn_if_unreliable(survey, "inka" if is_exact else options.method, approximate)
    return Covariance(matrix, None, frozenset())


def computed_covariance(fiducial: Fiducial, options: CovarianceOptions) -> dict[str, Array]:
    """The `matrix` by an analytic method, from the cache if it is there; for exact, its `error`."""
    survey = fiducial.survey
    workspace, spectra, signal = survey.workspace, survey.selection.spectra, fiducial.signal
    exact: dict[str, Any] = {
        "tolerance": options.tolerance,
        "exact_lmax": options.exact_lmax,
        "seed": options.seed,
    }
    is_exact = options.method == "exact"
    entry = Entry("covariance", workspace.key, spectra, signal, options.method, is_exact and exact)

    def compute() -> dict[str, Array]:
        log.info("Computing the %s covariance of %d points.", options.method, len(survey.selection))
        start = time.monotonic()
        pairs = survey.selection.pairs
        workspace.prepare_couplings(pairs)  # first, so that bands that are too narrow fail early
        conditions = survey.workers.once(lambda: [workspace.coupling(*p).condition for p in pairs])
        arrays = {"condition": np.array(conditions)}
        if is_exact:
            _check_probe_size(fiducial, options)
            arrays |= vars(exact_covariance(workspace, signal, spectra, checkpoints=entry, **exact))
        else:
            arrays["matrix"] = gaussian_covariance(
                workspace, signal, spectra, method=options.method
            )
        log.info("That took %.1f s.", time.monotonic() - start)
        return arrays

    arrays = entry.fetch(compute, survey.workers, announce="the covariance")
    if not is_exact:
        warn_if_ill_conditioned(survey, options.method, arrays["condition"])
    else:
        log.info(
            "With %d probes, the errors of σ are %.2f%% rms, and %.2f%% at the worst point.",
            arrays["probes"].sum(),
            100 * np.sqrt(np.nanmean(arrays["error"] ** 2)),
            100 * np.nanmax(arrays["error"]),
        )
    return arrays


def _check_probe_size(fiducial: Fiducial, options: CovarianceOptions) -> None:
    survey = fiducial.survey
    size = sum(survey.workspace.fields[name].size for name in survey.used_tracers)
    geometry = survey.workspace.geometry
    modes = min(geometry.n_pixels, (3 * (options.exact_lmax or np.inf)) ** 2)
    needed = thread_count() * (size**2 + 20) * modes
    check_memory("covariance.method", "exact", needed, "Set covariance.exact_lmax, or lower nside.")
