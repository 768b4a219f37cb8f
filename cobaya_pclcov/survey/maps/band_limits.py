"""The multipoles that a tracer's data really hold. Those beyond lmax leak into the bands."""

from typing import NamedTuple

import numpy as np

from ...common import Array
from ...covariance.geometry.mask_spectra import sums_over_m
from ...io.cache import cached
from ...io.files import Source
from ...io.maps.formats import read_maps
from ...io.maps.harmonics import Harmonics
from ...io.maps.healpix import HealpixMap
from .files import MapFiles
from .harmonics import filled_multipoles


class Resolution(NamedTuple):
    """Of a file."""

    nside: int = 0
    """0 unless it is a HEALPix map."""
    lmax: float = np.inf
    """Infinite unless it holds harmonic coefficients."""


def stored_resolution(source: Source, count: int) -> Resolution:
    """`count` is the number of maps in the file."""
    found = cached(_stored_resolution, source, count)
    return Resolution(int(found["nside"]), float(found["lmax"]))


def _stored_resolution(source: Source, count: int) -> dict[str, Array]:
    stored, found = read_maps(source, count)[0], Resolution()
    if isinstance(stored, HealpixMap):
        found = Resolution(nside=stored.nside)
    elif isinstance(stored, Harmonics):
        found = Resolution(lmax=filled_multipoles(source, stored.values)[1])
    return {name: np.array(value) for name, value in found._asdict().items()}


def map_power(files: MapFiles) -> Array:
    """The pseudo-spectrum per component over ⟨w²⟩, at all the multipoles that the pixels hold."""
    return cached(_map_power, files)["power"]


def _map_power(files: MapFiles) -> dict[str, Array]:
    geometry, mask = files.pixels.geometry.whole(), np.ravel(files.pixels.masks[files.name])
    masked = files.read().reshape(files.count, -1) * mask
    rows = geometry.low_modes(masked, 2 * (files.count - 1), geometry.lmax)
    power = sums_over_m(list(rows), [(i, i) for i in range(len(rows))], geometry.lmax).mean(axis=0)
    mean_square = np.sum(np.square(mask, dtype=float) * geometry.areas) / (4 * np.pi)
    return {"power": power / (2 * geometry.ells + 1) / mean_square}


def filtered_above(power: Array, noise: Array, lmax: int) -> float:
    """The multipole, from `lmax` up, beyond which a map of this `power` lacks the `noise` of its
    table, as one that was made from coefficients does. Infinite if there is none."""
    ratio = np.divide(power, noise, np.ones(len(noise)), where=noise > 0)[lmax + 1 :]
    # The mask blurs the step, and leaves about half the power on it.
    kept = int(np.argmax(np.cumsum(np.append(0, np.minimum(ratio, 1) - 0.5))))
    is_empty = kept < len(ratio) and np.median(ratio[kept:]) < 0.3
    return lmax + kept if is_empty else np.inf
