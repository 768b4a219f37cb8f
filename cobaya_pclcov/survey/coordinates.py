"""Which coordinate system each input is in, and maps that have to be moved from one to another."""

from collections.abc import Callable

import ducc0
import numpy as np

from ..common import Array, InputError
from ..covariance import Sphere
from ..covariance.geometry import rotations
from ..covariance.geometry.healpix import parents
from ..io import frames
from ..io.maps.healpix import HealpixMap
from ..parallel.workers import thread_count

_CHUNK = 2**20


class Coordinates:
    """Without the option `frame`, all inputs that state a system must state the same.

    Attributes:
        stated: The systems that have been seen, each with the first option that has it.
    """

    def __init__(self, frame: str | None) -> None:
        self.option, self.stated = frame, dict[str, str]()

    def see(self, frame: str | None, option: str) -> None:
        if frame:
            self.stated.setdefault(frame, option)
        if len(self.stated) > 1 and not self.option:
            found = " and ".join(f"{where} is {name}" for name, where in self.stated.items())
            raise InputError(
                f"The coordinate systems differ: {found}. Set `frame`, such as to equatorial, to "
                "have them rotated into one; or correct a wrong header."
            )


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
