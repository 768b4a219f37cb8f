"""Masks that need no file, like the two kinds in García-García, Alonso & Bellini 2019."""

import ducc0
import numpy as np

from ...parallel.workers import thread_count
from .healpix import HealpixMap
from .images import FlatMap, celestial_wcs

SURVEYS = ("lsst", "hsc")
DEFAULT_NSIDE = 512

_GALACTIC_POLE = np.radians([[90 - 27.12825, 192.85948]])


def lsst_mask(seed: int, nside: int) -> HealpixMap:
    """−60° < δ < 0° and |b| > 20°, less 100 holes of radius 1°: 27% of the sky.

    It is drawn finely enough that degrading it to `nside` gives partly covered pixels.
    """
    fine = nside * int(np.clip(DEFAULT_NSIDE // nside, 1, 8))
    base = ducc0.healpix.Healpix_Base(fine, "RING")
    pole = ducc0.healpix.ang2vec(_GALACTIC_POLE)[0]

    def in_footprint(vectors: np.ndarray) -> np.ndarray:
        south = (vectors[:, 2] < 0) & (vectors[:, 2] > -np.sin(np.radians(60)))
        return south & (np.abs(vectors @ pole) > np.sin(np.radians(20)))

    mask = np.zeros(base.npix(), bool)
    for start in range(base.npix() // 2, base.npix(), 2**20):
        pixels = np.arange(start, min(start + 2**20, base.npix()))
        mask[pixels] = in_footprint(base.pix2vec(pixels, thread_count()))
    centres = np.random.default_rng(seed).normal(size=(2000, 3))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    for centre in ducc0.healpix.vec2ang(centres[in_footprint(centres)][:100]):
        for start, stop in base.query_disc(centre, np.radians(1)):
            mask[start:stop] = False
    return HealpixMap.of(fine, False, mask, None, "equatorial")


def hsc_mask(seed: int) -> FlatMap:
    """An 8° × 3.2° patch of 0.02° pixels, with an empty margin and 400 holes around stars."""
    ny, nx, pixel = 160, 400, 0.02
    y, x = (np.arange(3 * n).reshape(shape) * pixel / 3 for n, shape in ((ny, (-1, 1)), (nx, -1)))
    mask = (np.abs(x - 4) < 3.8) & (np.abs(y - 1.6) < 1.4)
    rng = np.random.default_rng(seed)
    for x0, y0, brightness in rng.random((400, 3)) * [8, 3.2, 1]:
        radius = min(0.02 / np.sqrt(1 - brightness), 0.25)
        rows = np.abs(y[:, 0] - y0) < radius
        mask[rows] &= np.hypot(x - x0, y[rows] - y0) > radius
    header = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -pixel, "CDELT2": pixel}
    header |= {"CRVAL1": 336.0, "CRVAL2": 0.0, "CRPIX1": (nx + 1) / 2, "CRPIX2": (ny + 1) / 2}
    return FlatMap.of(mask.reshape(ny, 3, nx, 3).mean(axis=(1, 3)), celestial_wcs(header))
