"""Bandpowers: contiguous ranges of multipoles."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..common import Array, InputError

_MOST = 10**6  # bands


class Bands:
    """The bands [edges[i], edges[i+1]): equal weight per ℓ on the sphere, per mode on the plane.

    Args:
        edges: Two or more increasing multipoles; whole numbers on the sphere.
    """

    def __init__(self, edges: ArrayLike) -> None:
        self.edges: Array = np.array(edges, dtype=float)
        ordered = self.edges.ndim == 1 and self.edges.size > 1 and np.all(np.diff(self.edges) > 0)
        if not (ordered and self.edges[0] >= 0 and np.isfinite(self.edges[-1])):
            raise InputError(
                f"bandpowers: the edges {self.edges.tolist()} make no bands. "
                "Give two or more, non-negative and increasing."
            )

    @classmethod
    def linear(cls, lmin: float, lmax: float, width: float) -> Self:
        """As many whole bands of `width` as fit between `lmin` and `lmax`, both included."""
        count = (lmax + 1 - lmin) // width
        _check_count(count)
        return cls(lmin + width * np.arange(int(count) + 1))

    @classmethod
    def even(cls, lmin: float, lmax: float, count: int) -> Self:
        """`count` bands between `lmin` and `lmax`, both included, with whole-number edges."""
        _check_count(count)
        edges = np.rint(np.linspace(lmin, lmax + 1, count + 1))
        if np.any(np.diff(edges) <= 0):
            raise InputError(
                f"bandpowers: {count} bands do not fit between ℓ = {lmin:g} and {lmax:g}. Lower "
                "count."
            )
        return cls(edges)

    @classmethod
    def logarithmic(cls, lmin: float, lmax: float, count: int) -> Self:
        """`count` bands between `lmin` and `lmax`, both included, with whole-number edges."""
        _check_count(count)
        edges = np.rint(np.geomspace(lmin, lmax + 1, count + 1)) if 0 < lmin <= lmax else None
        if edges is None or np.any(np.diff(edges) == 0):
            raise InputError(
                f"bandpowers: {count} logarithmic bands do not fit between ℓ = {lmin:g} and "
                f"{lmax:g}. Raise lmin or lower count."
            )
        return cls(edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def index(self, ell: ArrayLike) -> Array:
        """The band of each multipole, or -1. One that rounding put just below an edge is on it."""
        index = np.searchsorted(self.edges, np.multiply(ell, 1 + 1e-11), side="right") - 1
        return np.where(index < len(self), index, -1)

    def describe(self, band: int) -> str:
        return f"[{self.edges[band]:g}, {self.edges[band + 1]:g})"


def _check_count(count: float) -> None:
    if count > _MOST:
        raise InputError(f"bandpowers: {count:.3g} bands are too many. Ask for fewer, wider ones.")
