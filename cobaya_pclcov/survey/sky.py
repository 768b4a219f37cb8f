"""The geometry that a survey's tracers share, and where on it each one lives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from math import gcd

import numpy as np

from ..common import Array, InputError
from ..covariance import Field, Flat, Sphere
from ..covariance.fields import OffGridField
from ..covariance.geometry.base import Geometry
from ..covariance.geometry.healpix import at_nside
from ..covariance.geometry.points import Points
from ..covariance.off_grid.base import MASK_REACH
from ..covariance.off_grid.cells import FINEST
from ..covariance.off_grid.other_pixels import OtherPixels, Resample, Weights
from ..io import frames
from ..io.maps.car import CarGrid
from ..io.maps.healpix import HealpixMap
from ..io.maps.images import FlatMap
from ..options.likelihood import Options
from ..options.tracers import TracerOptions
from ..parallel.resources import check_memory
from .catalogs.tracers import CatalogTracers
from .coordinates import Coordinates
from .maps.masks import Mask, read_masks
from .maps.moving import averaged
from .maps.pixels import PixelOptions, Pixels


class Sky:
    """Spectra do not depend on the coordinate system. So the maps of one system, that of the option
    `frame` if there are any, keep their pixels, and all else is rotated to them.

    Attributes:
        pixels: The grid of each tracer that has a mask.
        masks: Theirs, each on its own grid.
        catalogs: The fields of the tracers that are catalogues.
        row_templates: Their templates, if they are given at rows.
        coordinates: The system of each input.
        frame: That of the geometry.
        frame_of_maps: That of the templates which state none.
    """

    def __init__(
        self, options: Options, tracers: Mapping[str, TracerOptions], catalogs: CatalogTracers
    ) -> None:
        self._tracers, coordinates = tracers, Coordinates.of(options, tracers)
        stored, nside = read_masks(options, tracers, coordinates)
        groups = self._groups(stored, coordinates, has_catalogs=bool(catalogs))
        is_alone = len(groups) == 1 and not catalogs
        in_healpix = [
            key for key, names in groups.items() if isinstance(stored[names[0]], HealpixMap)
        ]
        main = next((key for key in in_healpix if key[0] == options.frame), None)
        main = next(iter(groups)) if is_alone else main or next(iter(in_healpix), None)
        lmax = options.lmax or (3 * nside - 1 if in_healpix else None)
        if not (lmax or is_alone):
            raise InputError(
                "lmax: it is missing. Catalogues, and CAR maps of several grids, set no limit of "
                "their own: give the highest multipole to measure."
            )
        grids = {}
        for (frame, car), names in groups.items():
            own = {name: tracers[name].of_maps for name in names}
            grids[frame, car] = Pixels(
                PixelOptions(
                    own, frame or coordinates.first, nside, car, lmax, options.mask_iterations
                ),
                {name: stored[name] for name in names},
                coordinates,
            )
        if options.nside and any(isinstance(grid.geometry, Flat) for grid in grids.values()):
            raise InputError("nside: the masks are flat images, which have none. Remove it.")
        self.pixels = {name: grids[key] for key, names in groups.items() for name in names}
        self.masks = {name: pixels.masks[name] for name, pixels in self.pixels.items()}
        self._main = grids[main] if main else None
        self.frame = (self._main.frame if self._main else options.frame) or coordinates.first
        self.geometry: Geometry
        if self._main and is_alone:
            self.geometry = self._main.geometry
        else:
            assert lmax
            self.geometry = self._points(options, nside if in_healpix else None, lmax)
        try:
            self.frame_of_maps = options.frame or coordinates.first
            self.row_templates = {
                n: catalogs.templates(n, self.frame, self.frame_of_maps) for n in catalogs.data
            }
            self.catalogs = catalogs.fields(
                self.geometry, self.frame, self.weights, self.row_templates
            )
        except InputError:  # of which a wrong assumption may be the cause
            coordinates.warn_of_assumptions()
            raise
        self.coordinates = coordinates.confirming(catalogs.fitting_their_masks(self.catalogs))
        self.coordinates.warn_of_assumptions()

    def is_on_geometry(self, name: str) -> bool:
        """Whether a tracer's mask lies on the geometry's own pixels."""
        return name in self.pixels and self.pixels[name] is self._main

    def onto_geometry(self, name: str, field: Field) -> Field:
        """A field of a tracer's own pixels, as the geometry sees it."""
        if self.is_on_geometry(name):
            return field
        off_grid = OtherPixels(field, *self._passage(name))
        return OffGridField(off_grid, field.spin, has_noise=field.has_noise)

    def footprints(self, names: Sequence[str]) -> tuple[Geometry, dict[str, Array]]:
        """Maps of the tracers' weights, coarse enough that a catalogue's noise is white in them."""
        if not isinstance(self.geometry, Points):
            return self.geometry, {name: self.masks[name] for name in names}
        masks = {n: self.catalogs[n].mask if n in self.catalogs else self.weights(n) for n in names}
        nside = gcd(self.geometry.nside, *(m.cells.nside for m in masks.values() if m.cells))
        return Sphere(nside), {name: at_nside(m.stand_in, nside) for name, m in masks.items()}

    def weights(self, name: str) -> Weights:
        """A tracer's mask, as the geometry sees it."""
        return Weights(self.masks[name], *self._passage(name))

    def _groups(
        self, stored: Mapping[str, Mask], coordinates: Coordinates, *, has_catalogs: bool
    ) -> dict[tuple[str | None, CarGrid | None], list[str]]:
        """The tracers by their coordinate system and their CAR grid."""
        images = {name: mask for name, mask in stored.items() if isinstance(mask, FlatMap)}
        cars = {name: CarGrid.of(mask) for name, mask in images.items()}
        is_curved = has_catalogs or len(images) < len(stored)
        if is_curved and (flat := [name for name, car in cars.items() if not car]):
            other = next(name for name in self._tracers if name not in images)
            kind = ".mask is a HEALPix map" if other in stored else " is a catalogue"
            raise InputError(
                f"tracers.{other}{kind}, but tracers.{flat[0]}.mask is a flat image. Give all "
                "masks on one kind of sky: HEALPix and CAR go with each other, and with "
                "catalogues."
            )
        is_curved |= all(cars.values()) and any(m.is_far_from_flat for m in images.values())
        groups = defaultdict(list)
        for name in stored:
            key = coordinates.of_pixels(name), cars.get(name)
            groups[key if is_curved else (None, None)].append(name)
        return groups

    def _points(self, options: Options, nside: int | None, lmax: int) -> Points:
        """Without HEALPix maps, the pixels only hold the products of masks."""
        what = f"transforms up to ℓ = {MASK_REACH * lmax:.0f}"
        check_memory("lmax", what, 70 * lmax**2, "Lower lmax.")
        fitting = int(
            np.clip(2 ** np.ceil(np.log2(lmax / 2)), 8, FINEST if not self.pixels else 2048)
        )
        limit = min((p.geometry.unaliased for p in self.pixels.values()), default=np.inf)
        return Points(nside or fitting, lmax, options.mask_iterations, bool(nside), limit)

    def _passage(self, name: str) -> tuple[Sphere, Array | None, Resample | None]:
        """A tracer's own geometry, and the rotation and resampling that lead to the common one."""
        pixels, common = self.pixels[name], self.geometry
        own, rotation = pixels.geometry, frames.rotation(pixels.frame, self.frame)
        assert isinstance(own, Sphere)
        assert isinstance(common, Sphere)

        def resample(values: Array) -> Array:
            return averaged(partial(own.values_at, values), rotation, common.nside)

        return own, rotation, None if self.is_on_geometry(name) else resample
