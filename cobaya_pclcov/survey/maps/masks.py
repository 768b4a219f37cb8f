"""Reading the tracers' masks, each once, and choosing their resolution."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...common import COMPACT_FROM, Array, InputError, log
from ...io.files import Source
from ...io.maps import builtin_masks
from ...io.maps.formats import read_maps
from ...io.maps.harmonics import Harmonics
from ...io.maps.healpix import HealpixMap
from ...io.maps.images import FlatMap
from ...options.likelihood import Options
from ...options.tracers import BuiltinMask, TracerOptions
from ...parallel.resources import check_memory
from ..coordinates import Coordinates
from .moving import moved_map

Mask = HealpixMap | FlatMap


def read_masks(
    options: Options, tracers: Mapping[str, TracerOptions], coordinates: Coordinates
) -> tuple[dict[str, Mask], int]:
    """By tracer, for those that have one; and the nside for those that are HEALPix maps. With the
    option `frame`, each is in the system of its tracer's map."""
    given = {name: tracer.mask for name, tracer in tracers.items() if tracer.mask}
    keys = {n: replace(m, option="") if isinstance(m, Source) else m for n, m in given.items()}
    distinct: dict[object, Mask] = {}
    for name, mask in given.items():
        if isinstance(mask, Source) and keys[name] not in distinct:
            distinct[keys[name]] = _read(mask, options.nside)
    own = {m.nside for m in distinct.values() if isinstance(m, HealpixMap)}
    nside = options.nside or min(own, default=builtin_masks.DEFAULT_NSIDE)
    if len(own) > 1 and not options.nside:
        log.warning("The masks have nside %s; using the lowest. Set nside to choose.", own)
    if own or any(isinstance(m, BuiltinMask) and m.survey == "lsst" for m in given.values()):
        check_size("nside", 12 * nside**2, options.lmax or 3 * nside, len(set(keys.values())))
    masks = {}
    for name, mask in given.items():
        if isinstance(mask, BuiltinMask) and mask not in distinct:
            is_flat = mask.survey == "hsc"
            distinct[mask] = (
                builtin_masks.hsc_mask(mask.seed)
                if is_flat
                else builtin_masks.lsst_mask(mask.seed, nside)
            )
        stored = distinct[keys[name]]
        frame = coordinates.of_pixels(name)
        if frame and stored.frame not in (None, frame):
            if (keys[name], frame) not in distinct:
                distinct[keys[name], frame] = _in_frame(stored, frame, name)
            stored = distinct[keys[name], frame]
        masks[name] = stored
    return masks, nside


def check_weights(where: Callable[[str], str], values: Array) -> None:
    if (lowest := values.min(initial=0)) < 0:
        raise InputError(where(f"has negative weights, such as {lowest:g}. Set them to 0."))
    if values.max(initial=0) == np.inf:
        raise InputError(where("has infinite weights. Set those pixels to 0."))


def check_size(option: str, n_pixels: int, lmax: int, n_masks: int) -> None:
    """The masks, and the work of one transform. The transforms that do not fit go to disk."""
    needed = (n_pixels * (n_masks + 4) + 5 * (lmax + 1) ** 2) / (
        2 if n_pixels >= COMPACT_FROM else 1
    )
    what = f"{n_masks} mask(s) of {n_pixels} pixels, up to ℓ = {lmax},"
    check_memory(option, what, needed, "Lower nside or lmax.")


def _read(source: Source, nside: int | None) -> Mask:
    """One that may be used as it is gets its final form at once: the files can be large."""
    (stored,) = read_maps(source)
    if isinstance(stored, Harmonics):
        raise source.error("holds harmonic coefficients. Give the mask as a map.")
    if isinstance(stored, HealpixMap) and stored.nside == (nside or min(stored.nside, 4096)):
        return stored.compact(partial(check_weights, source.says))
    return stored


def _in_frame(mask: Mask, frame: str, name: str) -> Mask:
    if isinstance(mask, FlatMap):
        raise InputError(f"tracers.{name}.map is not on the grid of its mask. Reproject it.")
    check = partial(check_weights, f"tracers.{name}.mask {{}}".format)
    return moved_map(mask.average(mask.nside, check), mask.nside, mask.frame, frame)
