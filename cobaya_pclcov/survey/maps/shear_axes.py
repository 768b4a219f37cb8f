"""The signs and axes of shear maps: from what a file and its options say, to the geometry's."""

import numpy as np

from ...common import Array, log
from ...io.files import Source
from ...io.maps.formats import SkyMap
from ...io.maps.images import FlatMap
from ...options.tracers import MapOptions

_SIGNS = {"COSMO": (1.0, 1.0), "IAU": (1.0, -1.0)}  # the flat sky's are opposite to both
_NOTICEABLE = 1e-3  # the share of E-mode power that a turn of the axes may move into B


def to_our_convention(
    maps: Array, options: MapOptions, source: Source, stored: SkyMap, mask: FlatMap | None
) -> Array:
    """`maps` are e1 and e2 as read; `source` and `stored` are where e2 came from. `mask` is
    None on the curved sky."""
    signs, axes = np.array(options.signs), options.shear_axes
    if stored.convention:
        stated = np.multiply(_SIGNS[stored.convention], -1 if mask else 1)
        axes = axes or "sky"  # to which both conventions refer
        if not options.signs_given:
            signs = stated
        elif stored.convention == "IAU" and signs.prod() > 0:
            log.warning(
                source.says(
                    "follows the IAU's sign of U by its header, but flip_e1 and flip_e2 override "
                    "that, and leave E and B mixed if the header is right. Remove or mend them."
                )
            )
        elif np.any(signs != stated):
            log.info(source.says("gets its signs from flip_e1 and flip_e2, not from POLCCONV."))
    if np.any(signs != 1):
        maps = maps * signs.reshape(2, *[1] * (maps.ndim - 1)).astype(np.result_type(maps, "f4"))
    if mask and axes == "sky":
        return _turned(maps, mask, 1)
    if mask and axes is None:
        _warn_if_turned(options, mask)
    return maps


def from_our_convention(maps: Array, options: MapOptions, mask: FlatMap | None) -> Array:
    """What to write, so that these options read it back as `maps`."""
    if mask and options.shear_axes == "sky":
        maps = _turned(maps.reshape(2, *mask.values.shape), mask, -1)
    return maps * np.reshape(options.signs, (2, *[1] * (maps.ndim - 1)))


def warn_of_signs_on_car(options: MapOptions, source: Source) -> None:
    if not options.signs_given:
        log.warning(
            source.says(
                "has no POLCCONV. On the curved sky e1 and e2 are HEALPix's Q and U, of the "
                "opposite sign to the flat sky's. Set flip_e1 and flip_e2, to false if that is "
                "right."
            )
        )


def _turned(maps: Array, mask: FlatMap, direction: int) -> Array:
    y, x = np.nonzero(mask.values > 0)
    shear = maps[0] + 1j * maps[1]
    shear[y, x] *= np.exp(2j * direction * mask.turn(x, y))
    return np.array([shear.real, shear.imag])


def _warn_if_turned(options: MapOptions, mask: FlatMap) -> None:
    y, x = (index[:: 1 + len(index) // 5000] for index in np.nonzero(mask.values > 0))
    angle = mask.turn(x, y)
    if (lost := 1 - np.mean(np.cos(2 * angle) ** 2)) > _NOTICEABLE:
        log.warning(
            "%s is not given, so e1 and e2 are taken along the pixels' axes. North is turned from "
            "them by up to %.1f° on this tile: if they refer to the sky's axes, as in most "
            "catalogues, %.1f%% of the E-mode power is lost. Set it to `sky` or `pixels`.",
            options.section.full("shear_axes"),
            np.degrees(np.abs(np.angle(np.exp(2j * angle))).max() / 2),
            100 * lost,
        )
