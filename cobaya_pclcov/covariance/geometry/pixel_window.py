"""The HEALPix pixel window, from the shapes of the pixels instead of a downloaded table."""

from functools import lru_cache

import ducc0
import numpy as np

from ...common import Array
from . import wigner

_POINTS = 6  # Gauss–Legendre points along each side of a pixel
_SIDE = 64  # pixels sampled along each side of a face
_FINE = 2**13  # subdivisions of a side, on which the points are placed


@lru_cache(maxsize=4)
def healpix_window(nside: int, lmax: int, spin: int) -> Array:
    """w_ℓ, whose square is d^ℓ averaged over all pairs of points that share a pixel."""
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    offsets = ((nodes + 1) / 2 * _FINE).astype(int)
    side = min(nside, _SIDE)
    along = ((np.arange(side) + 0.5) * nside / side).astype(int)[:, None] * _FINE + offsets
    x, y = np.broadcast_arrays(along[:, None, :, None], along[None, :, None, :])
    pair_weights = np.outer(*2 * [np.outer(weights, weights).ravel() / 4])
    base = ducc0.healpix.Healpix_Base(nside * _FINE, "RING")
    step = 1e-3 / nside
    histogram = np.zeros(3000)
    for face, share in ((0, 2 / 3), (4, 1 / 3)):  # a polar and an equatorial face
        pixels = base.xyf2pix(np.stack([x, y, np.full_like(x, face)], axis=-1))
        points = base.pix2vec(pixels).reshape(side**2, _POINTS**2, 3)
        angle = np.arccos(np.minimum(points @ points.transpose(0, 2, 1), 1))
        spread = np.broadcast_to(pair_weights * share / side**2, angle.shape)
        bins = np.rint(angle / step).astype(int)
        histogram += np.bincount(bins.ravel(), spread.ravel(), len(histogram))
    mu = np.cos(step * np.arange(len(histogram)))
    return np.sqrt(wigner.project("sum" if spin else "00", mu, histogram, lmax))
