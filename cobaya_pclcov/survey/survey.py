"""The validated description of a survey: all that can be known without a cosmology."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..common import Array, InputError, log, shortened
from ..covariance import Bands, Workspace
from ..covariance.fields import Pair
from ..covariance.geometry.base import Geometry
from ..covariance.pixel_workspace import PixelWorkspace, for_windows
from ..io.files import Source
from ..io.spectra.sacc_names import WINDOWS_KEY
from ..io.spectra.stored import StoredSpectra
from ..options.corrections import amplitude_defaults
from ..options.likelihood import Options
from ..options.tracers import NOISE_OPTIONS, TracerOptions
from ..parallel.workers import Workers
from ..spectra.projection import Projection
from ..spectra.tables import Grid
from ..spectra.tracers import Tracer, nuisance_defaults
from .catalogs.templates import RowTemplate
from .maps.files import MapFiles
from .observation import Observation
from .sky import Sky
from .spectra.beams import beam
from .spectra.selection import Selection, wavenumber_limits


@dataclass(frozen=True, eq=False)
class Survey:
    """`load_survey` makes one."""

    options: Options
    workers: Workers
    stored_data: StoredSpectra | None
    """The data, if they come from a SACC file or from tables."""
    tracers: Mapping[str, Tracer]
    observation: Observation
    has_masks: bool
    """False if the `observation` is not needed for the bandpowers and their covariance."""
    geometry: Geometry | None
    """None if there are neither masks nor an nside, as stored spectra allow."""
    bands: Bands | None
    selection: Selection
    grid: Grid
    """Reaches every redshift of the tracers and every multipole of the windows."""
    _beams: dict[tuple[str, bytes], Array] = field(default_factory=dict, init=False)

    @property
    def tracer_options(self) -> Mapping[str, TracerOptions]:
        return self.observation.tracers

    @property
    def sky(self) -> Sky:
        return self.observation.sky

    @property
    def workspace(self) -> Workspace:
        return self.observation.workspace

    @property
    def signal_geometry(self) -> Geometry:
        return self.observation.signal_geometry

    @property
    def has_real_data(self) -> bool:
        """As far as we know: it is not made from the fiducial model here."""
        return bool(self.stored_data) or self.options.data == "maps"

    @property
    def has_beams(self) -> bool:
        return any(tracer.beam or tracer.pixel_window for tracer in self.tracer_options.values())

    @property
    def windows_hold_beams(self) -> bool:
        """Whether the windows of the stored spectra include the beams."""
        given = self.options.windows_include_beams
        return bool(self.stored_data and (self.stored_data.has_beams_in_windows or given))

    @property
    def nuisance(self) -> dict[str, float]:
        """The parameters of its tracers and corrections, with their defaults."""
        amplitudes = amplitude_defaults(self.options.corrections)
        return nuisance_defaults(self.tracers.values()) | amplitudes

    @property
    def used_tracers(self) -> list[str]:
        return [name for name in self.tracers if any(name in pair for pair in self.selection.pairs)]

    @cached_property
    def pixel_workspace(self) -> PixelWorkspace:
        """For the windows and the covariances that sum over pixels."""
        workspace, geometry = self.workspace, self.signal_geometry
        if workspace.has_noise_beyond:
            geometry = geometry.whole()
        return for_windows(workspace, geometry, self.selection.spectra)

    @property
    def has_stored_windows(self) -> bool:
        stored_data = self.stored_data
        return bool(
            stored_data and all(stored_data.window(block.rows) for block in self.selection.blocks)
        )

    @property
    def window_kind(self) -> str:
        """pixel or namaster; for stored windows, what their file says."""
        if self.stored_data and self.has_stored_windows:
            return str(self.stored_data.metadata.get(WINDOWS_KEY, "unknown"))
        return self.options.windows if self.has_masks else "unknown"

    def cut_by_wavenumber(self, distance: Callable[[float], float]) -> Self:
        """The survey after scale_cuts.kmax, given the fiducial `distance` to a redshift."""
        limits = wavenumber_limits(self.options, self.tracers, self.selection.pairs, distance)
        if not limits:
            return self
        listing = shortened(f"{a} × {b} {ell:.0f}" for (a, b), ell in limits.items())
        log.info("scale_cuts.kmax gives these highest ℓ: %s.", listing)
        return replace(self, selection=self.selection.below(limits))

    def projection(self, pairs: list[Pair], *, b_modes: bool = False) -> Projection:
        options = self.options
        arguments = self.tracers, pairs, self.grid, options.ia_pivot
        return Projection(*arguments, non_limber=options.non_limber, b_modes=b_modes)

    def require_noise(self) -> None:
        for name in self.used_tracers:
            if not self.workspace.fields[name].has_noise:
                raise InputError(
                    f"tracers.{name}: its noise is missing. Give one of "
                    f"{', '.join(NOISE_OPTIONS)}; "
                    "`noise: 0` means none."
                )

    def beam(self, name: str, ells: Array) -> Array:
        if (key := (name, ells.tobytes())) not in self._beams:
            stored, spin = (
                self.stored_data and self.stored_data.tracers[name],
                self.tracers[name].spin,
            )
            own = self.sky.pixels.get(name) if self.has_masks else None
            geometry = own.geometry if own else self.geometry
            factor = beam(self.tracer_options[name], spin, ells, geometry, stored)
            self._beams[key] = (
                factor * (ells <= self.observation.band_limit(name)) if own else factor
            )
        return self._beams[key]

    def data_maps(self) -> dict[str, MapFiles]:
        """Of the fitted tracers that are no catalogues."""
        found = {}
        for name in self.used_tracers:
            if name not in self.sky.catalogs:
                blocks = (b for b in self.selection.blocks if name in b.spectrum.pair)
                fitted = np.concatenate([block.ells for block in blocks])
                options = self.tracer_options[name]
                files = self._files(name, options.maps)
                found[name] = replace(files, fitted=fitted, is_masked=options.masked)
        return found

    def templates(self) -> dict[str, Sequence[MapFiles | RowTemplate]]:
        """Of the fitted tracers that have any."""
        found: dict[str, Sequence[MapFiles | RowTemplate]] = {}
        for name in self.used_tracers:
            given = self.tracer_options[name]
            if given.n_templates and given.mask:
                maps = (self._files(name, sources) for sources in given.templates)
                found[name] = [replace(own, may_be_coarse=bool(given.catalog)) for own in maps]
            elif given.n_templates:
                found[name] = self.sky.row_templates[name]
        return found

    def _files(self, name: str, sources: list[Source]) -> MapFiles:
        return MapFiles(self.sky.pixels[name], name, sources, self.workspace.fields[name].size)
