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
from .reliability import warn_if_ill_conditioned, warn_if_unlike_stored, warn_if_unreliable
from .simulated import simulated_vectors
from .stored_covariance import Covariance, from_sacc, read_covariance, sample_covariance


def survey_covariance(fiducial: Fiducial) -> Covariance:
    """As the options ask, with warnings where the method is unreliable."""
    survey = fiducial.survey
    options, selection = survey.options.covariance, survey.selection
    added = read_covariance(survey, options.add).matrix if options.add else None
    if options.method == "file" and options.file:
        matrix, n_sims = read_covariance(survey, options.file, options.n_sims)
    elif options.method == "file":
        assert survey.sacc
        matrix, n_sims = from_sacc(survey, survey.sacc, options.n_sims)
    elif options.method == "simulations":
        if options.n_sims is None:
            raise InputError(
                f"covariance.n_sims: it is missing. These {len(selection)} points need at least "
                f"{len(selection) + 3} simulations, and several times that for stable errors."
            )
        matrix, n_sims = sample_covariance(simulated_vectors(fiducial, options.n_sims))
    else:
        matrix, n_sims = computed_covariance(fiducial, options)["matrix"], None
        is_exact = options.method == "exact"
        approximate = selection.ells >= ((options.exact_lmax or np.inf) if is_exact else 0)
        warn_if_unreliable(survey, "inka" if is_exact else options.method, approximate)
    if options.method != "file":
        warn_if_unlike_stored(survey, matrix)
    if added is None:
        return Covariance(matrix, n_sims)
    if n_sims:
        log.warning("The correction for %d simulations also acts on covariance.add.", n_sims)
    return Covariance(matrix + added, n_sims)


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
