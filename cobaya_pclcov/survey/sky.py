"""The tracers' masks on one geometry, and their other maps brought onto it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..common import COMPACT_FROM, Array, InputError, log
from ..covariance import Flat, Sphere
from ..covariance.geometry.base import Geometry
from ..io import builtin_masks
from ..io.files import Source
from ..io.healpix import HealpixMap, is_missing
from ..io.images import FlatMap
from ..io.maps import SkyMap, read_maps
from ..options.likelihood import Options
from ..options.tracers import BuiltinMask, TracerOptions
from ..parallel.resources import check_memory
from .shear_axes import from_our_convention, to_our_convention

_SENTINELS = (-99, -999, -9999, -99999)


class Sky:
    def __init__(self, options: Options, tracers: Mapping[str, TracerOptions]) -> None:
        self._frames: dict[str, str] = {}
        self._tracers = tracers
        distinct: dict[object, SkyMap] = {}
        keys: dict[str, object] = {}
        given = {name: tracer.mask for name, tracer in tracers.items()}
        for name, mask in given.items():
            keys[name] = replace(mask, option="") if isinstance(mask, Source) else mask
            if isinstance(mask, Source) and keys[name] not in distinct:
                distinct[keys[name]] = self._read_mask(mask, options.nside)
        own = {m.nside for m in distinct.values() if isinstance(m, HealpixMap)}
        nside = self._nside = options.nside or min(own, default=builtin_masks.DEFAULT_NSIDE)
        if own or any(isinstance(m, BuiltinMask) and m.survey == "lsst" for m in given.values()):
            _check_size(nside, options, len(set(keys.values())))
        for name, mask in given.items():
            if isinstance(mask, BuiltinMask) and mask not in distinct:
                is_flat = mask.survey == "hsc"
                made = (
                    builtin_masks.hsc_mask(mask.seed)
                    if is_flat
                    else builtin_masks.lsst_mask(mask.seed, nside)
                )
                distinct[mask] = self._in_frame(made, f"tracers.{name}.mask")
        self._stored = {name: distinct[key] for name, key in keys.items()}
        self.geometry = self._choose_geometry(options, tracers, nside, own)
        weights: dict[object, Array] = {}
        for name, key in keys.items():
            if key not in weights:
                weights[key] = self._weights(name, given[name])
        self.masks = {name: weights[key] for name, key in keys.items()}
        first = next(iter(self._stored.values()))
        self.wcs = first.wcs if isinstance(first, FlatMap) else None

    @property
    def frame(self) -> str | None:
        return next(iter(self._frames), None)

    def maps(self, name: str, sources: Sequence[Source], count: int, *, power: int = 1) -> Array:
        """A tracer's map or pair of maps, zero outside its mask, as (count, *shape).

        Degrading weighs pixels by the mask. `power` is 2 for a variance, which then adds up.
        """
        if len(sources) > count:
            expected = "[e1, e2], or one file with both" if count == 2 else "one file"
            raise InputError(f"{sources[0].option}: expected {expected}, but found {len(sources)}.")
        read = [(s, stored) for s in sources for stored in self._read(s, count // len(sources))]
        maps = np.array([self._resample(name, source, stored, power) for source, stored in read])
        if count == 2:
            maps = to_our_convention(maps, self._tracers[name], *read[1], self._stored[name])
        return maps

    def as_given(self, name: str, maps: Array) -> Array:
        """The inverse of `maps`, for files without a convention in their headers."""
        if len(maps) == 1:
            return maps
        return from_our_convention(maps, self._tracers[name], self._stored[name])

    def unmerged_mask(self, name: str, count: int) -> Array:
        """The weights with which a tracer's map is measured: at the resolution of that map, where
        it and the mask are both finer than the geometry."""
        mask = self._stored[name]
        if isinstance(mask, HealpixMap) and mask.nside > self._nside:
            sources = self._tracers[name].maps
            stored = read_maps(sources[0], max(count // len(sources), 1))[0]
            if isinstance(stored, HealpixMap) and stored.nside > self._nside:
                return mask.average(min(stored.nside, mask.nside))
        return self.masks[name]

    def _read_mask(self, source: Source, nside: int | None) -> SkyMap:
        """One that may be used as it is gets its final form at once: the files can be large."""
        (stored,) = self._read(source)
        if isinstance(stored, HealpixMap) and stored.nside == (nside or min(stored.nside, 4096)):
            return stored.compact(partial(_check_weights, source.says))
        return stored

    def _read(self, source: Source, count: int = 1) -> list[SkyMap]:
        return [self._in_frame(stored, source.option) for stored in read_maps(source, count)]

    def _in_frame(self, stored: SkyMap, option: str) -> SkyMap:
        if stored.frame:
            self._frames.setdefault(stored.frame, option)
        if len(self._frames) > 1:
            found = " and ".join(f"{where} is {frame}" for frame, where in self._frames.items())
            raise InputError(
                f"The coordinate systems differ: {found}. Rotate the maps into one system, or "
                "correct a wrong header."
            )
        return stored

    def _choose_geometry(
        self, options: Options, tracers: Mapping[str, TracerOptions], nside: int, own: set[int]
    ) -> Geometry:
        flat = {name: m for name, m in self._stored.items() if isinstance(m, FlatMap)}
        if not flat:
            if len(own) > 1 and not options.nside:
                log.warning("The masks have nside %s; using the lowest. Set nside to choose.", own)
            return Sphere(nside, lmax=options.lmax, mask_iterations=options.mask_iterations)
        name, first = next(iter(flat.items()))
        for other, stored in self._stored.items():
            if not isinstance(stored, FlatMap):
                raise InputError(
                    f"tracers.{other}.mask is a HEALPix map, but tracers.{name}.mask is a flat "
                    "image. Give all masks on one kind of sky."
                )
            if not first.shares_grid_with(stored):
                raise InputError(
                    f"tracers.{other}.mask and tracers.{name}.mask lie on different grids. "
                    "Reproject them to one shape and WCS."
                )
        if options.nside:
            raise InputError("nside: the masks are flat images, which have none. Remove it.")
        mask = tracers[name].mask
        source = mask if isinstance(mask, Source) else Source(f"tracers.{name}.mask", Path("hsc"))
        return Flat(first.values.shape, first.pixel_size(source), lmax=options.lmax)

    def _weights(self, name: str, given: object) -> Array:
        stored = self._stored[name]
        where = given.says if isinstance(given, Source) else f"tracers.{name}.mask {{}}".format

        check = partial(_check_weights, where)
        if isinstance(stored, FlatMap):
            check(weights := np.where(is_missing(stored.values), 0, stored.values))
        else:
            weights = stored.average(self._nside, check)
        if not weights.any():
            raise InputError(where("is empty: no pixel has weight. Check the file and its column."))
        return weights

    def _resample(self, name: str, source: Source, stored: SkyMap, power: int) -> Array:
        mask, inside = self._stored[name], self.masks[name] > 0
        if (
            isinstance(mask, FlatMap)
            and isinstance(stored, FlatMap)
            and mask.shares_grid_with(stored)
        ):
            values, holes = stored.values, is_missing(stored.values) | np.isinf(stored.values)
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
        if count := np.count_nonzero(holes & inside):
            raise source.error(
                f"is NaN, infinite or UNSEEN in {count} pixels inside the mask. Set the mask to 0 "
                "there, or fill them."
            )
        values = np.where(inside, values, 0)
        if (lowest := values.min()) in _SENTINELS:
            log.warning(
                source.says(
                    f"has the value {lowest:g} inside the mask, and it is used as a measurement. "
                    "If it marks missing pixels, set the mask to 0 there."
                )
            )
        return values


def _check_weights(where: Callable[[str], str], values: Array) -> None:
    if (lowest := values.min(initial=0)) < 0:
        raise InputError(where(f"has negative weights, such as {lowest:g}. Set them to 0."))
    if values.max(initial=0) == np.inf:
        raise InputError(where("has infinite weights. Set those pixels to 0."))


def _check_size(nside: int, options: Options, n_masks: int) -> None:
    """The masks, and the work of one transform. The transforms that do not fit go to disk."""
    n_pixels, modes = 12 * nside**2, ((options.lmax or 3 * nside) + 1) ** 2
    needed = (n_pixels * (n_masks + 4) + 5 * modes) / (2 if n_pixels >= COMPACT_FROM else 1)
    check_memory("nside", f"{n_masks} mask(s) at nside {nside}", needed, "Lower nside or lmax.")
