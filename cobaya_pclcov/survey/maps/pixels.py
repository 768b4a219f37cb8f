"""The masks of the tracers that share a grid, and their other maps brought onto it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...common import Array, InputError, log
from ...covariance import Flat, Sphere
from ...covariance.geometry import rotations
from ...covariance.geometry.base import Geometry
from ...covariance.geometry.cylinder import Cylinder
from ...covariance.geometry.healpix import parents
from ...io import frames
from ...io.files import Source
from ...io.maps.car import CarGrid
from ...io.maps.formats import SkyMap, read_maps, write_map
from ...io.maps.harmonics import Harmonics
from ...io.maps.healpix import HealpixMap, is_missing
from ...io.maps.images import FlatMap
from ...options.tracers import MapOptions
from ...parallel.resources import check_memory
from ..catalogs.sentinels import extreme_mark
from ..coordinates import Coordinates
from .harmonics import synthesized
from .masks import Mask, check_size, check_weights
from .moving import moved_map, pixel_places
from .shear_axes import from_our_convention, to_our_convention, warn_of_signs_on_car


@dataclass(frozen=True)
class PixelOptions:
    tracers: Mapping[str, MapOptions]
    frame: str | None
    nside: int
    car: CarGrid | None
    lmax: int | None
    mask_iterations: int


class Pixels:
    """HEALPix maps at `nside`, images that lie on the rings of `car`, or else flat images.

    Attributes:
        masks: By tracer, in the shape of the `geometry`.
    """

    def __init__(
        self, options: PixelOptions, stored: Mapping[str, Mask], coordinates: Coordinates
    ) -> None:
        """`stored` are the masks that the options name."""
        self._options, self._stored, self._coordinates = options, stored, coordinates
        self._tracers, self._nside, self.car = options.tracers, options.nside, options.car
        nside, car, lmax = options.nside, options.car, options.lmax
        self._first = next(iter(stored.values()))
        self.geometry: Geometry
        if isinstance(self._first, HealpixMap):
            self.geometry = Sphere(nside, lmax=lmax, mask_iterations=options.mask_iterations)
        elif not car:
            self.geometry = self._flat_geometry()
        distinct = {id(mask): name for name, mask in reversed(list(stored.items()))}
        weights = {key: self._weights(name) for key, name in distinct.items()}
        if car:  # the images are large, and from now on only their footprints serve
            inside = {key: _footprint(stored[name], weights[key]) for key, name in distinct.items()}
            self._stored = {name: inside[id(mask)] for name, mask in stored.items()}
            self._first = next(iter(self._stored.values()))
            coverage = sum(mask.sum(axis=1) / mask.sum() for mask in weights.values())
            self.geometry = Cylinder(*car.rings, np.asarray(coverage), lmax=lmax)
            check_size("lmax", self.geometry.n_pixels, self.geometry.lmax, len(weights))
            weights = {key: car.to_rings(weights.pop(key)) for key in list(weights)}
        self.masks = {name: weights[id(mask)] for name, mask in stored.items()}

    @property
    def cache_key(self) -> PixelOptions:
        return self._options

    @property
    def frame(self) -> str | None:
        return self._options.frame

    @property
    def image(self) -> FlatMap | None:
        """One on this grid, unless that is HEALPix."""
        return self._first if isinstance(self._first, FlatMap) else None

    def maps(
        self,
        name: str,
        sources: Sequence[Source],
        count: int,
        *,
        power: int = 1,
        fitted: Array | None = None,
        is_masked: bool = False,
        may_be_coarse: bool = False,
    ) -> Array:
        """A tracer's map or pair of maps, zero outside its mask, as (count, *shape).

        Degrading weighs pixels by the mask. `power` is 2 for a variance, which then adds up.
        `fitted` are the multipoles at which it has to be valid. A map that `is_masked` holds the
        weights already, and keeps its values outside them. One that `may_be_coarse` is upgraded.
        Only data, which are `fitted`, skip the weighing where nothing is degraded: it rounds the
        last bit, and simulation sets store digests of the templates and variances.
        """
        self._coordinates.check_agreement([source.option for source in sources])
        read, tracer = read_components(sources, count, self.frame), self._tracers[name]
        source, first = read[0]
        rotation = frames.rotation(first.frame, self.frame)
        if any(isinstance(stored, Harmonics) for _, stored in read):
            if count > 1 or not (
                isinstance(first, Harmonics) and isinstance(self.geometry, Sphere)
            ):
                raise source.error(
                    "holds a_ℓm, which serve for spin 0 on the curved sky. Give maps."
                )
            values = synthesized(source, first, self.geometry, rotation, fitted)
            return values if is_masked else np.where(self.masks[name] > 0, values, 0)
        moved = ((s, self._in_frame(self._upgraded(m) if may_be_coarse else m)) for s, m in read)
        resample = partial(self._resample, name, is_masked=is_masked, is_data=fitted is not None)
        maps = np.array([resample(*one, power) for one in moved])
        if count == 2:
            maps = to_our_convention(maps, tracer, *read[1], self._flat_mask(name))
            if self.car and not read[1][1].convention:
                warn_of_signs_on_car(tracer, source)
            if rotation is not None:
                places = pixel_places(self._nside, np.arange(maps.shape[1]))
                maps = rotations.turned(maps, places, rotation)
        return self.car.to_rings(maps) if self.car else maps

    def as_given(self, name: str, maps: Array) -> Array:
        """The inverse of `maps`, for files without a convention in their headers."""
        if len(maps) == 1:
            return maps
        return from_our_convention(maps, self._tracers[name], self._flat_mask(name))

    def write(self, path: Path, name: str, values: Array) -> None:
        """One map, as zero outside a tracer's mask."""
        inside = values.reshape(self.masks[name].shape) * (self.masks[name] > 0)
        wcs = self.image.wcs if self.image else None
        write_map(
            path, self.car.to_image(inside) if self.car else inside, wcs=wcs, frame=self.frame
        )

    def unmerged_mask(self, name: str, sources: Sequence[Source], count: int) -> Array:
        """The weights with which a tracer's map is measured: at the resolution of that map, where
        it and the mask are both finer than the geometry."""
        mask = self._stored[name]
        if isinstance(mask, HealpixMap) and mask.nside > self._nside:
            stored = read_maps(sources[0], max(count // len(sources), 1))[0]
            if isinstance(stored, HealpixMap) and stored.nside > self._nside:
                return mask.average(min(stored.nside, mask.nside))
        return self.masks[name]

    def _flat_mask(self, name: str) -> FlatMap | None:
        mask = self._stored[name]
        return mask if isinstance(mask, FlatMap) and not self.car else None

    def _in_frame(self, stored: SkyMap) -> SkyMap:
        """A tracer's data set its system, so this moves only its templates and its variance."""
        if not isinstance(stored, HealpixMap) or frames.rotation(stored.frame, self.frame) is None:
            return stored
        return moved_map(_with_gaps(stored), stored.nside, stored.frame, self.frame)

    def _upgraded(self, stored: SkyMap) -> SkyMap:
        if not isinstance(stored, HealpixMap) or stored.nside >= self._nside:
            return stored
        coarse = parents(np.arange(12 * self._nside**2), self._nside, stored.nside)
        return HealpixMap.of(self._nside, False, _with_gaps(stored)[coarse], None, stored.frame)

    def _flat_geometry(self) -> Flat:
        assert isinstance(self._first, FlatMap)
        name = next(iter(self._stored))
        for other, stored in self._stored.items():
            is_alike = isinstance(stored, FlatMap) and self._first.shares_grid_with(stored)
            if not is_alike or len({stored.frame, self._first.frame} - {None}) > 1:
                raise InputError(
                    f"tracers.{other}.mask and tracers.{name}.mask lie on different grids. "
                    "Reproject them to one shape and WCS."
                )
        mask = self._tracers[name].mask
        source = mask if isinstance(mask, Source) else Source(f"tracers.{name}.mask", Path("hsc"))
        pixel_size = self._first.pixel_size(source)
        return Flat(self._first.values.shape, pixel_size, lmax=self._options.lmax)

    def _weights(self, name: str) -> Array:
        stored, given = self._stored[name], self._tracers[name].mask
        where = given.says if isinstance(given, Source) else f"tracers.{name}.mask {{}}".format
        check = partial(check_weights, where)
        if isinstance(stored, FlatMap):
            check(weights := np.where(is_missing(stored.values), 0, stored.values))
        else:
            weights = stored.average(self._nside, check)
        if not weights.any():
            raise InputError(where("is empty: no pixel has weight. Check the file and its column."))
        return weights

    def _resample(
        self,
        name: str,
        source: Source,
        stored: SkyMap,
        power: int,
        *,
        is_masked: bool,
        is_data: bool,
    ) -> Array:
        mask = self._stored[name]
        inside = mask.values if isinstance(mask, FlatMap) and self.car else self.masks[name] > 0
        if (
            isinstance(mask, FlatMap)
            and isinstance(stored, FlatMap)
            and mask.shares_grid_with(stored)
            and frames.rotation(stored.frame, self.frame) is None
        ):
            values, holes = stored.values, is_missing(stored.values) | np.isinf(stored.values)
        elif (
            is_data
            and isinstance(mask, HealpixMap)
            and isinstance(stored, HealpixMap)
            and stored.nside == self._nside
        ):
            values, is_known = stored.in_ring_order(None if is_masked else inside)
            _refuse_holes(source, inside & ~is_known)
            warn_of_marks(source, values)
            return values
        elif isinstance(mask, HealpixMap) and isinstance(stored, HealpixMap):
            nside = self._nside
            if stored.nside < nside:
                raise source.error(f"has nside {stored.nside}, below {nside}. Set nside to match.")
            check_memory(
                source.option,
                f"degrading nside {stored.nside}",
                24 * stored.nside**2,
                "Degrade the file first.",
            )
            fine = self.masks[name] if stored.nside == nside else mask.average(stored.nside)
            total, weight = stored.weighted_sums(nside, fine, power)
            values = total / np.where(weight > 0, weight, 1) ** power
            # Under a coarser mask, a pixel that is partly covered may well have gaps.
            whole = self.masks[name] * (stored.nside // nside) ** 2 * (1 - 1e-9)
            holes = weight < whole if mask.nside >= stored.nside else weight == 0
        else:
            raise source.error("is not on the grid of the tracer's mask. Reproject it.")
        _refuse_holes(source, holes & inside)
        if is_masked and isinstance(stored, HealpixMap):
            values = stored.average(self._nside)
        values = np.where(
            np.isfinite(values) & ~is_missing(values) if is_masked else inside, values, 0
        )
        warn_of_marks(source, values)
        return values


def _footprint(image: Mask, weights: Array) -> FlatMap:
    assert isinstance(image, FlatMap)
    return replace(image, values=weights > 0)


def _refuse_holes(source: Source, holes: Array) -> None:
    if count := np.count_nonzero(holes):
        raise source.error(
            f"is NaN, infinite or UNSEEN in {count} pixels inside the mask. Set the mask to 0 "
            "there, or fill them."
        )


def read_components(
    sources: Sequence[Source], count: int, frame: str | None
) -> list[tuple[Source, SkyMap]]:
    """One map, or e1 and e2. `frame` is the system of those that state none."""
    if len(sources) > count:
        expected = "[e1, e2], or one file with both" if count == 2 else "one file"
        raise InputError(f"{sources[0].option}: expected {expected}, but found {len(sources)}.")
    read = [(s, stored) for s in sources for stored in read_maps(s, count // len(sources))]
    if len({stored.frame or frame for _, stored in read}) > 1:
        raise sources[0].error(
            "and its e2 are in different coordinate systems. Give both the same, as "
            "{file: ..., frame: ...}."
        )
    return read


def warn_of_marks(source: Source, values: Array) -> None:
    if (mark := extreme_mark(values)) is not None:
        log.warning(
            source.says(
                f"has the value {mark:g} inside the mask, and it is used as a measurement. "
                "If it marks missing pixels, set the mask to 0 there."
            )
        )


def _with_gaps(stored: HealpixMap) -> Array:
    """In RING order, with NaN where it has no value."""
    total, found = stored.weighted_sums(stored.nside, np.ones(12 * stored.nside**2), 1)
    return np.where(found, total, np.nan)
