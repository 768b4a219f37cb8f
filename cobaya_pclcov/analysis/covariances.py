"""The covariance of a survey's data vector, by any method."""

import time
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..common import Array, InputError, log
from ..covariance import Spectrum, Workspace, auto_covariance, exact_covariance, gaussian_covariance
from ..covariance.fields import Signal, pairs_of
from ..io.cache import Entry, cached
from ..options.likelihood import PROBED, CovarianceOptions
from .fiducial import Fiducial, up_to_lmax
from .non_gaussian import missing_terms, non_gaussian_terms, report_terms
from .reliability import (
    report_probing,
    warn_if_ill_conditioned,
    warn_if_unlike_stored,
    warn_if_unreliable,
)
from .simulated import simulated_vectors
from .stored_covariance import Covariance, from_sacc, read_covariance, sample_covariance
from .templates import Templates, simulated_templates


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
    added = [name for name, x in (("covariance.add", extra), ("non_gaussian", terms)) if x]
    if n_sims and options.correction != "none" and added:
        log.warning(
            "The correction for %d simulations acts on the whole sum, also on %s, which has no "
            "noise. Where that dominates, the errors are a little too large.",
            n_sims,
            " and ".join(added),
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
        assert survey.stored_data
        return from_sacc(survey, survey.stored_data, options.n_sims)
    if options.method == "simulations":
        if options.n_sims is None:
            raise InputError(
                f"covariance.n_sims: it is missing. These {len(selection)} points need at least "
                f"{len(selection) + 3} simulations, and several times that for stable errors."
            )
        vectors = simulated_vectors(fiducial, options.n_sims)
        return sample_covariance(vectors)._replace(holds=frozenset())
    matrix = computed_covariance(fiducial, options)["matrix"]
    if options.method not in PROBED:
        warn_if_unreliable(survey, options.method, selection.ells >= 0)
    elif options.exact_lmax:
        warn_if_unreliable(survey, "corrected", selection.ells >= options.exact_lmax)
    return Covariance(matrix, None, frozenset())


def computed_covariance(
    fiducial: Fiducial, options: CovarianceOptions, *, contaminated: bool = False
) -> dict[str, Array]:
    """The `matrix` by an analytic method, from the cache if it is there; with what probes found.

    `contaminated` is for a comparison with simulations, whose contaminants are then deprojected.
    """
    survey, method = fiducial.survey, options.method
    workspace = survey.pixel_workspace if method in (*PROBED, "corrected") else survey.workspace
    spectra, signal = survey.selection.spectra, up_to_lmax(fiducial.signal, workspace)
    probing: dict[str, Any] = {}
    templates = Templates({})
    if method in PROBED:
        probing = {"tolerance": options.tolerance, "seed": options.seed}
        if method == "exact":
            probing["exact_lmax"] = options.exact_lmax
        if contaminated:
            templates = simulated_templates(survey, fiducial.signal)
        else:
            templates = Templates(survey.templates())
    arguments = workspace, signal, spectra, method, probing, templates
    arrays = cached(
        _covariance, *arguments, workers=survey.workers, announce="the covariance", resumes=True
    )
    if method not in PROBED:
        warn_if_ill_conditioned(survey, method, arrays["condition"])
    elif np.isfinite(arrays["error"]).any():
        log.info(
            "With %d probes, the errors of σ are %.2f%% rms, and %.2f%% at the worst point.",
            arrays["probes"].sum(),
            100 * np.sqrt(np.nanmean(arrays["error"] ** 2)),
            100 * np.nanmax(arrays["error"]),
        )
    if method == "auto":
        report_probing(survey, arrays)
    return arrays


def _covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    method: Any,
    probing: Mapping[str, Any],
    templates: Templates,
    *,
    checkpoints: Entry,
) -> dict[str, Array]:
    size = sum(len(spectrum.kept(len(workspace.bands))) for spectrum in spectra)
    log.info("Computing the %s covariance of %d points.", method, size)
    start, pairs = time.monotonic(), pairs_of(spectra)
    # First, so that bands that are too narrow fail early.
    names = sorted({name for pair in pairs for name in pair})
    workspace.prepare_windows(combinations_with_replacement(names, 2))
    conditions = workspace.workers.once(lambda: [workspace.coupling(*p).condition for p in pairs])
    arrays = {"condition": np.array(conditions)}
    if method in PROBED:
        probe: Any = exact_covariance if method == "exact" else auto_covariance
        found = probe(
            workspace,
            signal,
            spectra,
            checkpoints=checkpoints,
            templates=templates.read(),
            **probing,
        )
        arrays |= {name: np.asarray(value) for name, value in vars(found).items()}
    else:
        arrays["matrix"] = gaussian_covariance(workspace, signal, spectra, method=method)
    log.info("That took %.1f s.", time.monotonic() - start)
    return arrays
