"""The super-sample and connected terms of a survey, at its fiducial model."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common import Array, log, warn_unused
from ..covariance import HaloModel, Sightlines
from ..covariance.fields import Spectrum, Window, pairs_of
from ..covariance.geometry.base import Geometry
from ..covariance.non_gaussian.footprints import Footprints
from ..covariance.non_gaussian.terms import project_terms
from ..io.cache import cached
from ..spectra.halo_model import HaloSettings, halo_tables
from ..spectra.tables import Grid, Tables
from ..survey.survey import Survey
from ..whitening import NotPositiveDefinite, Whitening
from .fiducial import Fiducial
from .stored_covariance import Covariance


def missing_terms(survey: Survey, stored: Covariance | None, extra: Covariance | None) -> list[str]:
    """Those that are asked for, and that neither covariance.file nor covariance.add holds."""
    options = survey.options.covariance
    if options.non_gaussian is None and survey.has_real_data and not (stored or extra):
        log.warning(
            "The covariance has the Gaussian terms only. The super-sample and connected terms can "
            "raise the errors of parameters by tens of percent: add them with covariance: "
            "{non_gaussian: true}. `false` stops this warning."
        )
    wanted = list(options.non_gaussian or ())
    for option, given in (("method: file", stored), ("covariance.add", extra)):
        if given and wanted and given.holds is None:
            log.warning(
                "The matrix of `%s` does not say which terms it holds. If it has %s already, as "
                "published ones do, they are now counted twice: remove covariance.non_gaussian.",
                option,
                " and ".join(wanted),
            )
        held = [term for term in wanted if given and term in (given.holds or ())]
        warn_unused((f"non_gaussian: {term}", f"the matrix of `{option}` has it") for term in held)
        wanted = [term for term in wanted if term not in held]
    return wanted


def non_gaussian_terms(fiducial: Fiducial, terms: Sequence[str]) -> dict[str, Array]:
    """The matrix of each, from the cache if it is there."""
    if not terms:
        return {}
    survey, tables = fiducial.survey, fiducial.tables
    arguments = (
        replace(tables, grid=Grid(tables.grid.n_z, 0)),  # the halos do not depend on the bands
        survey.options.covariance.halo_model,
        *survey.sky.footprints(survey.used_tracers),
        fiducial.prediction.projection.sightlines(tables, fiducial.inputs),
        survey.selection.spectra,
        fiducial.windows,
        terms,
    )
    return survey.workers.once(
        lambda: cached(_non_gaussian, *arguments, announce="the non-Gaussian terms")
    )


def _non_gaussian(
    tables: Tables,
    settings: HaloSettings,
    geometry: Geometry,
    masks: Mapping[str, Array],
    sightlines: Sightlines,
    spectra: Sequence[Spectrum],
    windows: Sequence[Window],
    terms: Sequence[str],
) -> dict[str, Array]:
    log.info("Computing the non-Gaussian terms: %s.", " and ".join(terms))
    start = time.monotonic()
    model = HaloModel(**cached(halo_tables, tables, settings, "connected" in terms))
    footprints = Footprints(geometry, masks, pairs_of(spectra))
    found = project_terms(footprints, model, sightlines, spectra, windows, terms)
    log.info("That took %.1f s.", time.monotonic() - start)
    return found


def report_terms(fiducial: Fiducial, matrix: Array, terms: Mapping[str, Array]) -> None:
    """By how much each term alone raises the errors that `matrix` gives."""

    def amplitude_error(covariance: Array) -> float:
        with suppress(NotPositiveDefinite):
            return Whitening(covariance).chi2(fiducial.sky_vector) ** -0.5
        return np.nan

    before = amplitude_error(matrix) if terms else np.nan
    for name, term in terms.items():
        growth = np.sqrt(np.abs(1 + np.diag(term) / np.diag(matrix))) - 1
        overall = amplitude_error(matrix + term) / before - 1
        log.info(
            "The %s term raises the errors of the bandpowers by %.1f%% in the median and %.1f%% at "
            "most (%s)%s.",
            name,
            100 * np.median(growth),
            100 * growth.max(),
            fiducial.survey.selection.describe(np.arange(len(growth)) == growth.argmax()),
            f", and that of their common amplitude by {overall:.1%}"
            if np.isfinite(overall)
            else "",
        )
