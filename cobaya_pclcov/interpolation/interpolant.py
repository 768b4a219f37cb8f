"""The fitted polynomial, and the region in which it may be used."""

from dataclasses import dataclass

import numpy as np

from ..common import Array
from .cloud import Bend, Cloud
from .polynomial import Polynomial

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Region:
    """A part of the prior, less the places where runs failed."""

    cloud: Cloud | None
    """None for the whole prior."""
    core: float
    """The distance from the cloud up to which the tolerance holds."""
    radius: float
    """Up to here it holds roughly: well enough to show that a point has no weight."""
    succeeded: Array
    failed: Array
    """Points of each kind. Wherever a failed one is near, the direct calculation decides."""

    def holds(self, point: Array, *, roughly: bool) -> bool:
        if not np.abs(point).max() <= 1 + _ROUNDING:
            return False
        if self.cloud and self.cloud.distance(point) > (self.radius if roughly else self.core):
            return False
        if not len(self.failed):
            return True
        good, bad = (np.sum((p - point) ** 2, axis=1).min() for p in (self.succeeded, self.failed))
        return bool(2 * good < bad)


@dataclass(frozen=True, eq=False)
class Interpolant:
    polynomial: Polynomial
    bend: Bend
    """The polynomial is one of straight coordinates."""
    region: Region
    cosmologies: Array
    """Those of the points that succeeded."""
    report: str
    """How it was made and checked."""

    def __call__(self, point: Array) -> Array:
        """`Tables.to_vector` at these coordinates."""
        return self.polynomial(self.bend.straight(point))
