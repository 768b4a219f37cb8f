"""The validated description of a survey: all that can be known without a cosmology."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from ..common import Array, InputError, digest, log
from ..covariance import Bands, Field, Flat, Sphere, Workspace
from ..covariance.fields import Pair, SampledField
from ..covariance.geometry.base import Geometry
from ..covariance.pixel_workspace import PixelWorkspace, for_windows
from ..covariance.sampling.base import Sums
from ..covariance.sampling.other_pixels import OtherPixels
from ..io.files import Source
from ..io.sacc_names import WINDOWS_KEY
from ..io.sacc_reader import SaccFile
from ..options.likelihood import Options
from ..options.sections import Files
from ..options.tracers import NOISE_OPTIONS, parse_tracer
from ..parallel.resources import check_memory
from ..parallel.workers import Workers
from ..spectra.projection import Projection
from ..spectra.reach import limber_grid, rough_background, wavenumber_reach
from ..spectra.tables import Grid
from .beams import beam
from .catalog_tracers import CatalogTracers
from .noise import load_field
from .redshifts import load_tracer
from .selection import select_computed, select_stored, wavenumber_limits
from .sky import Sky

_FARTHER = 1.2  # than in a rough universe, the fiducial distances may be


class Survey:
    def __init__(self, options: Options, workers: Workers) -> None:
        self.options, self.workers = options, workers
        self.sacc = SaccFile(options.data) if isinstance(options.data, Source) else None
        self.tracer_options = options.tracers
        if self.sacc and not options.tracers:
            files = Files(self.sacc.source.path.parent)
            self.tracer_options = {
                n: parse_tracer(n, {}, files) for n in self.sacc.modelled_tracers
            }
        given = self.tracer_options
        self._catalogs = CatalogTracers(given, lambda: self.file_digests)
        self.tracers = {
            name: load_tracer(name, given[name], self.sacc, self._catalogs.data.get(name))
            for name in given
        }
        self.noise_doubts: dict[str, float] = {}
        self._beams: dict[tuple[str, bytes], Array] = {}
        self._workspace: Workspace | None = None
        masks_optional = self.sacc and options.covariance.method == "file"
        if not masks_optional or (options.bands and all(t.has_footprint for t in given.values())):
            self._workspace = self.workspace
        if self.sacc:
            self.selection = select_stored(
                options, self.sacc, self.tracers, self.bands, self._workspace
            )
        else:
            self.selection = select_computed(options, self.workspace)
        size = len(self.selection)
        remedy = "Widen the bands, or cut scales or spectra."
        check_memory("bandpowers", f"a covariance of {size} points", 4 * size**2, remedy)
        if options.covariance.method != "file" or options.data == "maps":
            self.require_noise()
        if options.data == "maps":
            for name in self.used_tracers:
                if not given[name].catalog:
                    given[name].section.require("map")
        if self._workspace and self._catalogs:
            self._catalogs.check_independent(combinations(self.used_tracers, 2), self.sky.catalogs)

    @property
    def has_masks(self) -> bool:
        return self._workspace is not None

    @property
    def has_real_data(self) -> bool:
        """As far as we know: it is not made from the fiducial model here."""
        return bool(self.sacc) or self.options.data == "maps"

    @property
    def has_beams(self) -> bool:
        return any(tracer.beam or tracer.pixel_window for tracer in self.tracer_options.values())

    @property
    def windows_hold_beams(self) -> bool:
        """Whether the windows of the SACC data include the beams."""
        given = self.options.windows_include_beams
        return bool(self.sacc and (self.sacc.has_beams_in_windows or given))

    @property
    def used_tracers(self) -> list[str]:
        return [name for name in self.tracers if any(name in pair for pair in self.selection.pairs)]

    @cached_property
    def sky(self) -> Sky:
        for tracer in self.tracer_options.values():
            if not tracer.has_footprint:
                stored = ", or take the file's covariance with `method: file`" * bool(self.sacc)
                if self.options.covariance.non_gaussian:
                    stored = ": the non-Gaussian terms need it"
                raise tracer.section.error(
                    "mask", f"it is missing. Give a file, {{survey: lsst}} or a `catalog`{stored}."
                )
        return Sky(self.options, self.tracer_options, self._catalogs)

    @cached_property
    def workspace(self) -> Workspace:
        if self.options.bands is None and all(
            t.has_footprint for t in self.tracer_options.values()
        ):
            raise InputError(
                "bandpowers: this option is missing. Give "
                "{lmin: ..., width: ...} or {edges: [...]}."
                + " A SACC file does not record its band edges."
                * bool(self.sacc)
            )
        sky = self.sky
        assert self.options.bands
        fields = {name: self._field(name) for name in self.tracers}
        bands = self.options.bands.bands(sky.geometry.lmax)
        if isinstance(sky.geometry, Flat):
            needed = sky.geometry.n_pixels * (1.5 * len(bands) + 50)
            check_memory(
                "bandpowers",
                f"{len(bands)} bands on this mask",
                needed,
                "Use fewer bands or larger pixels.",
            )
        return Workspace(sky.geometry, fields, bands, workers=self.workers)

    def _field(self, name: str) -> Field:
        sky, spin = self.sky, self.tracers[name].spin
        if name in sky.catalogs:
            return SampledField(sky.catalogs[name], spin)
        arguments = name, spin, self.tracer_options[name], sky.pixels[name], self.sacc
        field, self.noise_doubts[name] = load_field(
            *arguments, measured=self.options.data == "maps"
        )
        return sky.onto_geometry(name, field)

    @cached_property
    def signal_geometry(self) -> Geometry:
        """The one on which the signal is modelled. Power beyond a low lmax still leaks in."""
        geometry = self.workspace.geometry
        return geometry.whole() if self.options.windows == "pixel" else geometry

    @cached_property
    def pixel_workspace(self) -> PixelWorkspace:
        """For the windows and the covariances that sum over pixels."""
        return for_windows(self.workspace, self.signal_geometry, self.selection.spectra)

    @property
    def has_stored_windows(self) -> bool:
        sacc = self.sacc
        return bool(sacc and all(sacc.window(block.rows) for block in self.selection.blocks))

    @property
    def window_kind(self) -> str:
        """pixel or namaster; for the windows of a SACC file, what that file says."""
        if self.sacc and self.has_stored_windows:
            return str(self.sacc.metadata.get(WINDOWS_KEY, "unknown"))
        return self.options.windows if self.has_masks else "unknown"

    @cached_property
    def bands(self) -> Bands | None:
        if self._workspace:
            return self._workspace.bands
        if not (self.options.bands and self.sacc):
            return None
        highest = (
            self.geometry.lmax if self.geometry else 2 * max(self.sacc.ells[self.sacc.ells > 0])
        )
        return self.options.bands.bands(self.options.lmax or highest)

    @cached_property
    def geometry(self) -> Geometry | None:
        """None if there are neither masks nor an nside, as a SACC file allows."""
        if self._workspace:
            return self._workspace.geometry
        return Sphere(self.options.nside, lmax=self.options.lmax) if self.options.nside else None

    @cached_property
    def grid(self) -> Grid:
        """Reaches every redshift of the tracers and every multipole of the windows."""
        reach = [self.selection.ells.max()]
        if self.sacc:
            reach.append(self.sacc.highest_window_ell(self.selection.rows))
        if self._workspace:
            reach.append(self.signal_geometry.ells[-1])
        elif self.bands:
            reach.append(self.bands.edges[self.bands.index(reach[0]) + 1])
        grid = limber_grid(self.tracers.values(), max(reach))
        highest = dict.fromkeys(self.used_tracers, 0.0)
        limits = self._wavenumber_limits(lambda z: _FARTHER * rough_background(z)[1][-1])
        for block in self.selection.blocks:
            last = min(block.ells.max(), limits.get(block.spectrum.pair, np.inf))
            for name in block.spectrum.pair:
                highest[name] = max(highest[name], last)
        needed = (wavenumber_reach(self.tracers[name], ell) for name, ell in highest.items())
        return replace(grid, k_reach=max(needed))

    @cached_property
    def file_digests(self) -> dict[Path, str]:
        """Of the content of every input file."""
        digests = {}
        for path in dict.fromkeys(self.options.files):
            with path.open("rb") as file:
                digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return digests

    def cut_by_wavenumber(self, distance: Callable[[float], float]) -> None:
        """Apply scale_cuts.kmax, which has to wait for the fiducial `distance` to a redshift."""
        if limits := self._wavenumber_limits(distance):
            listing = ", ".join(f"{a} × {b} {ell:.0f}" for (a, b), ell in limits.items())
            log.info("scale_cuts.kmax gives these highest ℓ: %s.", listing)
            self.selection = self.selection.below(limits)

    def _wavenumber_limits(self, distance: Callable[[float], float]) -> dict[Pair, float]:
        return wavenumber_limits(self.options, self.tracers, self.selection.pairs, distance)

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
            stored, spin = self.sacc and self.sacc.tracers[name], self.tracers[name].spin
            own = self.sky.pixels.get(name) if self.has_masks else None
            geometry = own.geometry if own else self.geometry
            self._beams[key] = beam(self.tracer_options[name], spin, ells, geometry, stored)
        return self._beams[key]

    def maps(self, name: str, sources: list[Source]) -> Array:
        """A data map or template of a tracer, in the geometry's convention."""
        return self.sky.pixels[name].maps(name, sources, self.workspace.fields[name].size)

    def measured(self, name: str) -> Array | Sums:
        """A tracer's data, as the estimator takes them."""
        if name in self.sky.catalogs:
            return self.sky.catalogs[name].measure()
        field, blocks = self.workspace.fields[name], self.selection.blocks
        fitted = np.concatenate([block.ells for block in blocks if name in block.spectrum.pair])
        sources = self.tracer_options[name].maps
        maps = self.sky.pixels[name].maps(name, sources, field.size, fitted=fitted)
        return field.sampling.measure(maps) if isinstance(field.sampling, OtherPixels) else maps

    @property
    def templates_key(self) -> str:
        """A digest of all that `templates` depends on."""
        given = {name: t for name, t in self.tracer_options.items() if t.templates}
        files = [
            self.file_digests[s.path] for t in given.values() for part in t.templates for s in part
        ]
        options = [(t.templates, t.signs, t.signs_given, t.shear_axes) for t in given.values()]
        return digest(list(given), options, files, self.options.frame)

    def templates(self) -> dict[str, Iterator[Array]]:
        """Read one at a time, for the tracers that have any."""

        def read(name: str) -> Iterator[Array]:
            return (self.maps(name, sources) for sources in self.tracer_options[name].templates)

        return {
            name: read(name) for name in self.used_tracers if self.tracer_options[name].templates
        }
