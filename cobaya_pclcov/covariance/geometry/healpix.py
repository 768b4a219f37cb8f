"""HEALPix pixels at other resolutions."""

import ducc0
import numpy as np

from ...common import COMPACT_FROM, Array, InputError
from ...parallel.workers import thread_count

_CHUNK = 2**18


def nside_of(n_pixels: int) -> int | None:
    nside = round(np.sqrt(n_pixels / 12))
    return nside if nside and 12 * nside**2 == n_pixels else None


def empty_map(nside: int) -> Array:
    """Pages that are never written take no memory, so empty parts of the sky cost nothing."""
    return np.zeros(12 * nside**2, "f4" if 12 * nside**2 >= COMPACT_FROM else float)


def at_nside(values: Array, nside: int) -> Array:
    """The average of a whole map in RING order. Upgrading repeats values."""
    own = nside_of(len(values))
    assert own
    if nside == own:
        return values
    if nside > own:
        return np.asarray(values, float)[parents(np.arange(12 * nside**2), nside, own)]
    total = empty_map(nside)
    for start in range(0, len(values), _CHUNK):
        pixels = start + np.flatnonzero(values[start : start + _CHUNK])
        np.add.at(total, parents(pixels, own, nside), values[pixels].astype(float))
    return np.divide(total, (own // nside) ** 2, out=total, where=total != 0)


def parents(pixels: Array, nside: int, coarser: int, nested: bool = False) -> Array:
    """The RING pixel at the `coarser` resolution that holds each pixel."""
    if nside % coarser:
        raise InputError(
            f"nside: maps cannot be resampled between nside {nside} and {coarser}. "
            "Choose one that divides the other."
        )
    if (nside == coarser and not nested) or not len(pixels):
        return pixels
    base = ducc0.healpix.Healpix_Base(nside, "NEST" if nested else "RING")
    places = base.pix2xyf(pixels, thread_count())
    places[:, :2] //= nside // coarser
    return ducc0.healpix.Healpix_Base(coarser, "RING").xyf2pix(places, thread_count())
