"""What a tracer sees along the line of sight."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np

from ..common import Array
from ..numerics import gauss_points

TracerType = Literal["density", "shear", "convergence", "cmb_lensing"]
TRACER_TYPES: tuple[TracerType, ...] = get_args(TracerType)
HIGHEST_Z = 30  # of galaxies; a higher value is taken for a mistake
LOOP_BIASES = ("b2", "bs2", "bk2")
TATT = ("A2_IA", "bias_TA")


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
        from scipy.interpolate import Akima1DInterpolator

        z, values = table.z, table.values / table.values.max()
        function: Any = Akima1DInterpolator(z, values) if len(z) > 2 else Curve(z, values)
        filled = np.flatnonzero(np.abs(values) > 1e-9)
        knots = z[max(filled[0] - 2, 0) : filled[-1] + 3]

        def moments(edges: Array) -> Array:
            points, weights = gauss_points(edges)
            return function(points) ** np.array([[1], [2]]) @ weights

        # A smooth table needs few of its points, and a noisy one needs points between them.
        finest = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
        truth = moments(finest)
        for stride in (256, 128, 64, 32, 16, 8, 4, 2):
            edges = np.append(finest[:-1:stride], finest[-1])
            if np.allclose(moments(edges), truth, rtol=2e-6 if stride > 8 else 5e-5, atol=0):
                break
        return cls(table, edges, function)

    @cached_property
    def mean(self) -> float:
        """The mean redshift of the part above z = 0."""
        z, weights = gauss_points(np.unique(np.maximum(self.edges, 0)))
        return float(np.average(z, weights=weights * self(z)))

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


@dataclass(frozen=True, eq=False)
class Tracer:
    name: str
    type: TracerType
    nz: Distribution | None = None
    bias: float | Curve = 1.0
    magnification: float | Curve | None = None
    """s = d log₁₀ N / dm; 0.4 has no effect."""
    z_source: float = 1100.0
    rsd: bool = False

    @property
    def spin(self) -> int:
        return 2 if self.type == "shear" else 0

    @property
    def reach(self) -> float:
        """The highest redshift that it sees."""
        return self.nz.edges[-1] if self.nz else self.z_source

    @property
    def is_aligned(self) -> bool:
        """Whether it is measured from the shapes of galaxies."""
        return self.type in ("shear", "convergence")

    @property
    def nuisance(self) -> dict[str, float]:
        """Its parameters and their defaults. A parameter replaces a number and scales a curve."""
        given: dict[str, Any] = {"dz": 0.0, "stretch": 1.0} if self.nz else {}
        if self.type == "density":
            given |= {"bias": self.bias, "magnification": self.magnification, "shot": 0.0}
            given |= dict.fromkeys(LOOP_BIASES, 0.0)
        elif self.is_aligned:
            given |= {"m": 0.0, "A_IA": 0.0}
        return {
            f"{self.name}_{key}": 0.4 if v is None else 1.0 if isinstance(v, Curve) else v
            for key, v in given.items()
        }


def nuisance_defaults(tracers: Collection[Tracer]) -> dict[str, float]:
    """The nuisance parameters of these tracers, at the values that their options imply."""
    defaults = {name: value for tracer in tracers for name, value in tracer.nuisance.items()}
    if any(tracer.is_aligned for tracer in tracers):
        defaults |= dict.fromkeys(("A_IA", "eta_IA", "eta2_IA", *TATT), 0.0)
    return defaults


def loop_parameters(tracers: Collection[Tracer]) -> list[str]:
    """Those that switch one-loop terms on."""
    biases = [f"{t.name}_{key}" for t in tracers if t.type == "density" for key in LOOP_BIASES]
    return [*biases, *TATT] if any(tracer.is_aligned for tracer in tracers) else biases
