"""The power that a density catalogue shows because its galaxies resolve the pixels of its mask."""

import numpy as np

from ...common import Array
from ...covariance import Sphere
from ...covariance.geometry.mask_spectra import resized, sums_over_m
from ...covariance.off_grid.other_pixels import Weights
from ...io.cache import cached
from ...io.files import Source
from ...io.maps.formats import read_maps
from ...io.maps.healpix import HealpixMap
from ..maps.band_limits import stored_resolution

_FINER = 4  # than nside: beyond that, a mask's pixels hardly move its low multipoles
_FINEST = 4096  # for the sake of memory


def degraded_from(weights: Weights, mask: object) -> int:
    """The nside of the file `mask` if that is above the one in use, and else 0."""
    nside = stored_resolution(mask, 1).nside if isinstance(mask, Source) else 0
    return nside if nside > weights.geometry.nside else 0


def unsubtracted_power(weights: Weights, mask: object) -> Array:
    """Most of the pseudo-spectrum that is left. The sum over the pixels of `weights` takes each for
    a point, while the galaxies spread across it as `mask`, the tracer's option, says."""
    finer = mask if degraded_from(weights, mask) else None
    return cached(_unsubtracted_power, weights, finer)["power"]


def _unsubtracted_power(weights: Weights, finer: Source | None) -> dict[str, Array]:
    geometry, lmax, values = weights.geometry, weights.geometry.lmax, weights.values
    used = resized(geometry.mask_transform(values), lmax)
    if finer:
        (stored,) = read_maps(finer)
        assert isinstance(stored, HealpixMap)
        sizes = range(geometry.nside, max(_FINEST, geometry.nside) + 1, geometry.nside)
        sizes = sizes[:_FINER]
        geometry = Sphere(max(size for size in sizes if stored.nside % size == 0), lmax=lmax)
        values = stored.average(geometry.nside)
    true = geometry.low_modes(values[None], 0, lmax)[0] * geometry.per_mode(
        geometry.pixel_window(0)
    )
    return {"power": sums_over_m([true - used], [(0, 0)], lmax)[0] / (2 * np.arange(lmax + 1) + 1)}
