"""Coordinate systems on the sky, and the rotations between them."""

import numpy as np

from ..common import Array, InputError

LETTERS = {"equatorial": "C", "galactic": "G", "ecliptic": "E"}
"""Of the keyword COORDSYS."""
FRAMES = tuple(LETTERS)


def rotation(source: str | None, target: str | None) -> Array | None:
    """The matrix that takes a vector from one system to another; None if there is nothing to do."""
    if source == target or source is None or target is None:
        return None
    if unknown := {source, target} - set(FRAMES):
        raise InputError(
            f"frame: an input is in the system '{min(unknown)}', which cannot be rotated. "
            f"Reproject it; or if it is one of {', '.join(FRAMES)}, say so as "
            f"{{file: ..., frame: ...}}."
        )
    from healpy import Rotator

    left, _, right = np.linalg.svd(Rotator(coord=[LETTERS[source], LETTERS[target]]).mat)
    return left @ right  # its figures are orthogonal to only seven digits
