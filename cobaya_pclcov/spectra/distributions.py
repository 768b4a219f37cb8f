"""Functions of redshift, and the cells that resolve an n(z)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..common import Array
from ..numerics import gauss_points


class Curve(NamedTuple):
    """A function of z: linear between its points, and constant beyond them."""

    z: Array
    values: Array

    def __call__(self, z: Array) -> Array:
        return np.interp(z, self.z, self.values)


@dataclass(frozen=True, eq=False)
class Distribution:
    """An n(z) of any normalization, and the cell edges that resolve it, however narrow or noisy."""

    table: Curve
    edges: Array
    _function: Callable[[Array], Array] = field(compare=False)
    """It goes through the table."""

    @classmethod
    def gaussian(cls, mean: float, sigma: float) -> Self:
        def function(z: Array) -> Array:
            return np.exp(-0.5 * ((z - mean) / sigma) ** 2)

        z = np.linspace(max(mean - 6 * sigma, 0), mean + 6 * sigma, 721)
        return cls(Curve(z, function(z)), mean + sigma * np.linspace(-6, 6, 25), function)

    @classmethod
    def tabulated(cls, table: Curve) -> Self:
        """Interpolated as CCL does it, by an Akima spline, and zero beyond the table."""
        scaled = Curve(table.z, table.values / table.values.max())
        function = akima(scaled)
        return cls(table, resolving_edges([function], filled_knots(*scaled)), function)

    @cached_property
    def integral(self) -> float:
        """Of the part above z = 0."""
        return float(self._shares[1].sum())

    @cached_property
    def mean(self) -> float:
        """The mean redshift of the part above z = 0."""
        z, shares = self._shares
        return float(np.average(z, weights=shares))

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        z, weights = gauss_points(np.unique(np.maximum(self.edges, 0)))
        return z, weights * self(z)

    @cached_property
    def cumulative(self) -> Curve:
        """Its integral up to z."""
        count, parts = len(self.edges), max(2, 4000 // len(self.edges))
        edges = np.interp(np.arange(parts * (count - 1) + 1) / parts, np.arange(count), self.edges)
        z, weights = gauss_points(edges)
        return Curve(edges, np.append(0, np.cumsum(weights * self(z))[1::2]))

    def __call__(self, z: Array) -> Array:
        inside = (z > self.edges[0]) & (z < self.edges[-1])
        values = np.zeros(len(z))
        values[inside] = self._function(z[inside])
        return values


def akima(table: Curve) -> Callable[[Array], Array]:
    from scipy.interpolate import Akima1DInterpolator

    function: Any = Akima1DInterpolator(*table) if len(table.z) > 2 else table
    return function


def filled_knots(z: Array, values: Array) -> Array:
    """The z between which a spline through values of order 1 is not zero."""
    filled = np.flatnonzero(np.abs(values) > 1e-9)
    return z[max(filled[0] - 2, 0) : filled[-1] + 3]


def resolving_edges(
    functions: Sequence[Callable[[Array], Array]], knots: Array, atol: float = 0
) -> Array:
    """A smooth table needs few of its points, and a noisy one needs points between them."""

    def moments(edges: Array) -> Array:
        points, weights = gauss_points(edges)
        return np.array([f(points) ** np.array([[1], [2]]) @ weights for f in functions])

    finest = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
    truth = moments(finest)
    for stride in (256, 128, 64, 32, 16, 8, 4, 2):
        edges = np.append(finest[:-1:stride], finest[-1])
        if np.allclose(moments(edges), truth, rtol=2e-6 if stride > 8 else 5e-5, atol=atol):
            break
    return edges
