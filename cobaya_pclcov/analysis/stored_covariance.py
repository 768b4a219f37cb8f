"""A covariance from a file: SACC, a matrix, a stack of data vectors or a simulation set."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..common import Array, digest, log
from ..io.files import Source
from ..io.spectra import sacc_names
from ..io.spectra.plain_covariance import read_plain
from ..io.spectra.sacc_reader import SaccFile, is_sacc
from ..io.spectra.simulation_set import SimulationSet
from ..io.spectra.stored import StoredSpectra
from ..io.spectra.table_reader import SpectrumTables
from ..survey.survey import Survey
from .tables.covariance_order import warn_if_unlike_tables


class Covariance(NamedTuple):
    matrix: Array
    n_sims: int | None = None
    """How many simulations it was estimated from, if any."""
    holds: frozenset[str] | None = None
    """The non-Gaussian terms that it holds; None if its file does not say."""
    added: Mapping[str, Array] = MappingProxyType({})
    """The variances of those that this run has added."""


def sample_covariance(vectors: Array) -> Covariance:
    return Covariance(np.atleast_2d(np.cov(vectors, rowvar=False)), len(vectors))


def read_covariance(survey: Survey, source: Source, n_sims: int | None = None) -> Covariance:
    if source.path.is_dir():
        return sample_covariance(_from_set(survey, source, n_sims))._replace(holds=frozenset())
    if is_sacc(source):
        return from_sacc(survey, SaccFile(source), n_sims)
    selection, stored = survey.selection, survey.stored_data
    values = read_plain(source, len(selection), selection.size_before_cuts)
    is_whole = values.shape[1] == selection.size_before_cuts
    held = np.arange(values.shape[1]) if is_whole else np.sort(selection.rows)
    rows = np.searchsorted(held, selection.rows)
    if len(values) == values.shape[1]:
        if np.allclose(np.diag(values), 1, rtol=0, atol=1e-5):
            problem = "has ones on its diagonal, as a correlation matrix has. Multiply by σ_i σ_j."
            if isinstance(stored, SpectrumTables):
                raise source.error(problem)
            log.warning(source.says(problem))
        found = Covariance(_checked(source, values[np.ix_(rows, rows)]), n_sims)
    elif len(values) < 2 or not np.all(np.isfinite(values[:, rows])):
        raise source.error("needs several simulated data vectors, all finite, one per row.")
    elif n_sims not in (None, len(values)):
        raise source.error(f"holds {len(values)} simulations, but n_sims is {n_sims}. Drop n_sims.")
    else:
        found = sample_covariance(values[:, rows])
    # A term to add need not look like the covariance of Gaussian fields.
    if isinstance(stored, SpectrumTables) and source is not survey.options.covariance.add:
        whole = values if len(values) == values.shape[1] else sample_covariance(values).matrix
        warn_if_unlike_tables(source, stored, held, whole)
    units = stored.units[selection.rows] if stored else np.ones(len(rows))
    return found._replace(matrix=found.matrix / np.outer(units, units))


def digest_of_sets(survey: Survey) -> str:
    """Of the realizations that are read from simulation sets, which can grow; or empty."""
    options = survey.options.covariance
    used = ((options.file, options.n_sims), (options.add, None))
    sets = [_from_set(survey, source, n) for source, n in used if source and source.path.is_dir()]
    return digest(sets) if sets else ""


def from_sacc(survey: Survey, stored_data: StoredSpectra, n_sims: int | None) -> Covariance:
    rows = (
        survey.selection.rows
        if stored_data is survey.stored_data
        else _find_rows(survey, stored_data)
    )
    stored = stored_data.metadata.get(sacc_names.N_SIMS_KEY)
    terms = stored_data.metadata.get(sacc_names.TERMS_KEY)
    holds = None if terms in (None, "unknown") else frozenset(str(terms).split()) - {"none"}
    matrix = _checked(stored_data.source, stored_data.covariance(rows))
    return Covariance(matrix, n_sims or int(stored or 0) or None, holds)


def _find_rows(survey: Survey, stored_data: StoredSpectra) -> Array:
    found, _ = stored_data.spectra({name: tracer.type for name, tracer in survey.tracers.items()})
    rows = []
    for block in survey.selection.blocks:
        theirs = found.get(block.spectrum._replace(bands=None), np.zeros(0, int))
        for ell in block.ells:
            distance = np.abs(stored_data.ells[theirs] - ell)
            if not np.any(distance < 0.51):  # files differ on which ℓ is the middle of a band
                raise stored_data.source.error(
                    f"has no point of {block.spectrum.label} at ℓ = {ell:g}. Give a file with the "
                    "same tracers and bands, or cut that point."
                )
            rows.append(theirs[distance.argmin()])
    return np.array(rows)


def _from_set(survey: Survey, source: Source, n_sims: int | None) -> Array:
    stored = SimulationSet.open(source.path)
    if survey.bands is None or not np.array_equal(stored.edges, survey.bands.edges):
        raise source.error(
            f"has the band edges {stored.edges.tolist()}. Give `bandpowers` to match."
        )
    vectors = stored.vectors(survey.selection.spectra)
    if len(vectors) < (n_sims or 2):
        raise source.error(
            f"holds only {len(vectors)} simulations. Extend it with `pclcov simulate`."
        )
    return vectors[:n_sims]


def _checked(source: Source, matrix: Array) -> Array:
    if not np.all(np.isfinite(matrix)):
        raise source.error("has a covariance that is not finite. Mend it, or cut those points.")
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-4 * np.outer(sigma, sigma)):
        raise source.error(
            "is square but not symmetric. If it is a stack of simulations, more of them are needed "
            "than there are data points."
        )
    return (matrix + matrix.T) / 2
