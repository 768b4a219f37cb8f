"""The fields that a survey's masks and catalogues make on one geometry."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ..common import Array, InputError, sentence
from ..covariance import Flat, Workspace
from ..covariance.fields import OffGridField, Pair
from ..covariance.geometry.base import Geometry
from ..covariance.off_grid.close_pairs import ClosePairs
from ..covariance.off_grid.fine_structure import CatalogWeights, highest_multipole
from ..covariance.off_grid.galaxies import Counts
from ..covariance.shared_noise import Sharing
from ..io.spectra.stored import StoredSpectra
from ..options.likelihood import Options
from ..options.tracers import TracerOptions
from ..parallel.resources import check_memory
from ..parallel.workers import Workers
from .catalogs.shared_rows import shared_rows
from .catalogs.tracers import CatalogTracers
from .maps.noise import NoisyField, load_field
from .maps.shared_noise import check_possible, shared_spectra
from .sky import Sky


@dataclass(frozen=True, eq=False)
class Observation:
    """Each part is read when it is first needed: stored spectra may do without any."""

    options: Options
    tracers: Mapping[str, TracerOptions]
    spins: Mapping[str, int]
    catalogs: CatalogTracers
    stored_data: StoredSpectra | None
    workers: Workers

    @property
    def has_footprints(self) -> bool:
        return all(tracer.has_footprint for tracer in self.tracers.values())

    @cached_property
    def sky(self) -> Sky:
        for tracer in self.tracers.values():
            if not tracer.has_footprint:
                remedy = "Give a file, {survey: lsst} or a `catalog`"
                if self.options.covariance.non_gaussian:
                    remedy += ": the non-Gaussian terms need it"
                elif self.stored_data:
                    remedy += ", or read the covariance from a file with `method: file`"
                raise tracer.section.error("mask", f"it is missing. {remedy}.")
        return Sky(self.options, self.tracers, self.catalogs)

    @cached_property
    def workspace(self) -> Workspace:
        if self.options.bands is None and self.has_footprints:
            note = (
                f" {sentence(self.stored_data.noun)} does not record its band edges."
                if self.stored_data
                else ""
            )
            raise InputError(
                "bandpowers: this option is missing. Give {lmin: ..., width: ...} or "
                f"{{edges: [...]}}.{note}"
            )
        geometry = self.sky.geometry
        assert self.options.bands
        fields = {name: noisy.field for name, noisy in self._fields.items()}
        bands = self.options.bands.bands(geometry.lmax)
        if isinstance(geometry, Flat):
            needed, what = geometry.n_pixels * (1.5 * len(bands) + 50), f"{len(bands)} bands"
            remedy = "Use fewer bands or larger pixels."
            check_memory("bandpowers", f"{what} on this mask", needed, remedy)
        shared = self._shared_noise()
        workspace = Workspace(geometry, fields, bands, shared_noise=shared, workers=self.workers)
        check_possible(workspace)
        return workspace

    @cached_property
    def signal_geometry(self) -> Geometry:
        """The one on which the signal is modelled. Power beyond a low lmax still leaks in."""
        geometry = self.workspace.geometry
        return geometry.whole() if self.options.windows == "pixel" else geometry

    @property
    def highest_ell(self) -> float:
        """That the windows from the masks reach."""
        reach = float(self.signal_geometry.ells[-1])
        if self.has_fine_structure:
            return max(reach, highest_multipole(self.sky.geometry.lmax))
        return reach

    @property
    def has_fine_structure(self) -> bool:
        """Whether the windows of some catalogues go on beyond the `signal_geometry`."""
        has_points = any(galaxies.mask_points for galaxies in self.sky.catalogs.values())
        return has_points and self.options.windows == "pixel"

    @cached_property
    def catalog_weights(self) -> CatalogWeights:
        """Only for a survey in which some mask is a set of points."""
        points = {n: x.mask_points for n, x in self.sky.catalogs.items() if x.mask_points}
        return CatalogWeights(points, ClosePairs.of(list(points.values())))

    def band_limit(self, name: str) -> float:
        """See `NoisyField`."""
        return self._fields[name].band_limit

    def aliased_noise(self, name: str) -> Array | None:
        """See `NoisyField`."""
        return self._fields[name].aliased

    def noise_doubt(self, name: str) -> float:
        """See `NoisyField`."""
        return self._fields[name].doubt

    @cached_property
    def _fields(self) -> dict[str, NoisyField]:
        return {name: self._field(name) for name in self.tracers}

    def _shared_noise(self) -> dict[Pair, Sharing]:
        of_rows = shared_rows(self.catalogs, self.sky.catalogs, lambda: self.catalog_weights.pairs)
        return {**of_rows, **shared_spectra(self.options, self.tracers, self._fields, self.sky)}

    def _field(self, name: str) -> NoisyField:
        sky, spin = self.sky, self.spins[name]
        if name in sky.catalogs:
            galaxies = sky.catalogs[name]
            is_centred = isinstance(galaxies, Counts) and self.options.windows == "pixel"
            return NoisyField(OffGridField(galaxies, spin, is_centred=is_centred))
        arguments = name, spin, self.tracers[name], sky.pixels[name], self.stored_data
        noisy = load_field(*arguments, measured=self.options.data == "maps")
        return noisy._replace(field=sky.onto_geometry(name, noisy.field))
