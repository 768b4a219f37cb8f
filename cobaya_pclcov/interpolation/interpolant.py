"""The fitted polynomial, and the region in which it may be used."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..common import Array
from .polynomial import Polynomial

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Region:
    """The part of the prior within `radius` of a centre, less the places where runs failed."""

    centre: Array
    whitening: Array
    """Takes an offset from the centre to standard deviations; zero for the whole prior."""
    radius: Array
    succeeded: Array
    failed: Array
    """Points of each kind. Wherever a failed one is the nearest, the direct calculation decides."""

    def __contains__(self, point: Array) -> bool:
        offset = self.whitening @ (point - self.centre)
        if not (np.abs(point).max() <= 1 + _ROUNDING and offset @ offset <= self.radius**2):
            return False
        if not len(self.failed):
            return True
        good, bad = (np.sum((p - point) ** 2, axis=1).min() for p in (self.succeeded, self.failed))
        return bool(good < bad)


@dataclass(frozen=True, eq=False)
class Interpolant:
    polynomial: Polynomial
    region: Region
    report: str
    """How it was made and checked."""

    def __call__(self, point: Array) -> Array | None:
        """`Tables.to_vector` at these coordinates, or None where it has not been checked."""
        return self.polynomial(point) if point in self.region else None

    def to_arrays(self) -> dict[str, Array]:
        parts = {"polynomial": self.polynomial, "region": self.region}
        arrays = {f"{name}.{k}": v for name, part in parts.items() for k, v in vars(part).items()}
        return arrays | {"report": np.array(self.report)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        polynomial = Polynomial(*(arrays[f"polynomial.{f.name}"] for f in fields(Polynomial)))
        region = Region(*(arrays[f"region.{f.name}"] for f in fields(Region)))
        return cls(polynomial, region, str(arrays["report"]))
