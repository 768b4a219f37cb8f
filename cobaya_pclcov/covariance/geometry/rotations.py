"""Places, shears and harmonic coefficients in another coordinate system."""

import ducc0
import numpy as np

from ...common import Array
from ...parallel.workers import thread_count
from .mask_spectra import lmax_of


def moved(places: Array, matrix: Array | None) -> Array:
    """(θ, φ) in the other system, (n, 2)."""
    if matrix is None or not len(places):
        return places
    vectors = ducc0.healpix.ang2vec(places, thread_count()) @ matrix.T
    return ducc0.healpix.vec2ang(vectors, thread_count())


def turned(shear: Array, places: Array, matrix: Array) -> Array:
    """Q and U (2, n) along the axes of the other system, in which they lie at `places`."""
    (theta, phi), (x, y, z) = places.T, matrix[:, 2]  # where the old north pole now lies
    along_theta = np.cos(theta) * (x * np.cos(phi) + y * np.sin(phi)) - z * np.sin(theta)
    along_phi = y * np.cos(phi) - x * np.sin(phi)
    result = (shear[0] + 1j * shear[1]) * np.exp(2j * np.arctan2(along_phi, along_theta))
    return np.array([result.real, result.imag])


def rotated(modes: Array, rotation: Array | None) -> Array:
    """The coefficients (components, n_modes) of a field whose places move by this matrix."""
    if rotation is None:
        return modes
    from scipy.spatial.transform import Rotation

    angles, lmax = Rotation.from_matrix(rotation).as_euler("zyz"), lmax_of(modes)
    return np.array([ducc0.sht.rotate_alm(row, lmax, *angles, thread_count()) for row in modes])
