"""From the options to a survey, with every check that needs no cosmology."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..covariance import Bands, Sphere
from ..covariance.geometry.base import Geometry
from ..io.files import Source
from ..io.spectra.sacc_reader import SaccFile
from ..io.spectra.stored import StoredSpectra
from ..io.spectra.table_reader import SpectrumTables
from ..logs import gathered
from ..options.catalogs import NzColumn
from ..options.likelihood import Options
from ..options.sections import Files
from ..options.tracers import parse_tracer
from ..parallel.resources import check_memory
from ..parallel.workers import Workers
from ..spectra.reach import limber_grid, rough_background, wavenumber_reach
from ..spectra.tracers import Curve, Tracer
from .catalogs.tracers import CatalogTracers
from .maps.shared_noise import check_sharing
from .observation import Observation
from .redshifts import load_tracer, tracer_type
from .spectra.corrections import check_corrections
from .spectra.selection import Selection, select_computed, select_stored, wavenumber_limits
from .survey import Survey

_FARTHER = 1.2  # than in a rough universe, the fiducial distances may be


@gathered()
def load_survey(options: Options, workers: Workers) -> Survey:
    """Before scale_cuts.kmax, which needs a cosmology: see `Survey.cut_by_wavenumber`."""
    stored_data = _stored_spectra(options)
    given = options.tracers
    if isinstance(stored_data, SaccFile) and not given:
        files = Files(stored_data.source.path.parent)
        given = {name: parse_tracer(name, {}, files) for name in stored_data.modelled_tracers}
    catalogs = CatalogTracers(given)
    kinds = {name: tracer_type(name, given[name], stored_data) for name in given}
    spins = {name: Tracer(name, kind).spin for name, kind in kinds.items()}
    check_sharing(options, given, spins)
    observation = Observation(options, given, spins, catalogs, stored_data, workers)
    is_stored = stored_data and options.covariance.method == "file"
    has_masks = not is_stored or bool(options.bands and observation.has_footprints)
    uses_sky = has_masks or bool(options.covariance.non_gaussian)

    def histogram(name: str, nz: NzColumn) -> Curve:
        if not (uses_sky and given[name].mask):
            return catalogs.data[name].histogram(nz)
        sky = observation.sky
        return catalogs.data[name].histogram(nz, sky.frame, sky.weights(name))

    tracers = {
        n: load_tracer(n, kinds[n], given[n], stored_data, partial(histogram, n)) for n in given
    }
    check_corrections(options.corrections, tracers, stored_data.tracers if stored_data else ())
    geometry: Geometry | None
    bands: Bands | None
    if stored_data and not has_masks:
        workspace, modelled = None, None
        geometry = Sphere(options.nside, lmax=options.lmax) if options.nside else None
        bands = _bands_without_masks(options, stored_data, geometry)
    else:
        workspace = observation.workspace
        geometry, bands = workspace.geometry, workspace.bands
        modelled = observation.highest_ell
    if stored_data:
        selection = select_stored(options, stored_data, tracers, bands, workspace)
    else:
        selection = select_computed(options, observation.workspace)
    size, remedy = len(selection), "Widen the bands, or cut scales or spectra."
    check_memory("bandpowers", f"a covariance of {size} points", 4 * size**2, remedy)
    grid = limber_grid(tracers.values(), _highest_ell(selection, stored_data, modelled, bands))
    grid = replace(grid, k_reach=_highest_wavenumber(options, tracers, selection))
    survey = Survey(
        options,
        workers,
        stored_data,
        tracers,
        observation,
        bool(workspace),
        geometry,
        bands,
        selection,
        grid,
    )
    if options.covariance.method != "file" or options.data == "maps":
        survey.require_noise()
    if options.data == "maps":
        for name in survey.used_tracers:
            if not given[name].catalog:
                given[name].section.require("map")
    return survey


def _stored_spectra(options: Options) -> StoredSpectra | None:
    if isinstance(options.data, str):
        return None
    if isinstance(options.data, Source):
        return SaccFile(options.data)
    return SpectrumTables(options.data)


def _bands_without_masks(
    options: Options, stored_data: StoredSpectra, geometry: Geometry | None
) -> Bands | None:
    if not options.bands:
        return None
    highest = geometry.lmax if geometry else 2 * max(stored_data.ells[stored_data.ells > 0])
    return options.bands.bands(options.lmax or highest)


def _highest_ell(
    selection: Selection,
    stored_data: StoredSpectra | None,
    modelled: float | None,
    bands: Bands | None,
) -> float:
    """That any window reaches."""
    reach = [selection.ells.max()]
    if stored_data:
        reach.append(stored_data.highest_window_ell(selection.rows))
    if modelled:
        reach.append(modelled)
    elif bands:
        reach.append(bands.edges[bands.index(reach[0]) + 1])
    return max(reach)


def _highest_wavenumber(
    options: Options, tracers: Mapping[str, Tracer], selection: Selection
) -> float:
    """That the fitted scales draw on."""
    limits = wavenumber_limits(
        options, tracers, selection.pairs, lambda z: _FARTHER * rough_background(z)[1][-1]
    )
    highest: dict[str, float] = {}
    for block in selection.blocks:
        last = min(block.ells.max(), limits.get(block.spectrum.pair, np.inf))
        for name in block.spectrum.pair:
            highest[name] = max(highest.get(name, 0.0), last)
    return max(wavenumber_reach(tracers[name], ell) for name, ell in highest.items())
