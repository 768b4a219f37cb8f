"""Coordinate systems on the sky, and the rotations between them."""

import ducc0
import numpy as np

from ..common import Array, InputError
from ..parallel.workers import thread_count

LETTERS = {"equatorial": "C", "galactic": "G", "ecliptic": "E"}
"""Of the keyword COORDSYS."""
FRAMES = tuple(LETTERS)


def rotation(source: str | None, target: str | None) -> Array | None:
    """The matrix that takes a vector from one system to another; None if there is nothing to do."""
    if source == target or source is None or target is None:
        return None
    for name in {source, target} - set(FRAMES):
        raise InputError(
            f"frame: an input is in the system '{name}', which cannot be rotated. Reproject it; or "
            f"if it is one of {', '.join(FRAMES)}, say so as {{file: ..., frame: ...}}."
        )
    from healpy import Rotator

    left, _, right = np.linalg.svd(Rotator(coord=[LETTERS[source], LETTERS[target]]).mat)
    return left @ right  # its figures are orthogonal to only seven digits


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
