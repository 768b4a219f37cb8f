"""Maps that have to be moved from one coordinate system to another."""

from collections.abc import Callable

import ducc0
import numpy as np

from ...common import Array
from ...covariance import Sphere
from ...covariance.geometry import rotations
from ...covariance.geometry.healpix import parents
from ...io import frames
from ...io.maps.healpix import HealpixMap
from ...parallel.workers import thread_count

_CHUNK = 2**20


def pixel_places(nside: int, pixels: Array) -> Array:
    return ducc0.healpix.Healpix_Base(nside, "RING").pix2ang(pixels, thread_count())


def averaged(values_at: Callable[[Array], Array], rotation: Array | None, nside: int) -> Array:
    """A RING map of the means over its pixels of a function of (θ, φ). `rotation` leads from the
    function's coordinates to the map's."""
    split = 4 if nside <= 512 else 2
    total, fine = np.zeros(12 * nside**2), nside * split
    back = None if rotation is None else rotation.T
    for start in range(0, 12 * fine**2, _CHUNK):
        pixels = np.arange(start, min(start + _CHUNK, 12 * fine**2))
        values = values_at(rotations.moved(pixel_places(fine, pixels), back))
        filled = np.flatnonzero(values)
        np.add.at(total, parents(pixels[filled], fine, nside), values[filled] / split**2)
    return total


def moved_map(values: Array, nside: int, source: str | None, target: str | None) -> HealpixMap:
    """A RING map on the pixels of another system. This smooths it, so it is for masks, variances
    and templates, and never for data."""
    sphere = Sphere(nside)
    rotation = frames.rotation(source, target)
    result = averaged(lambda places: sphere.values_at(values, places), rotation, nside)
    return HealpixMap.of(nside, False, result, None, target)
