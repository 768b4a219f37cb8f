"""Points along the line of sight, with the tracers' n(z) and a cosmology's background on them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..common import Array
from ..numerics import gauss_points
from .modes import NzModes
from .tables import Grid, RejectedPoint, Tables
from .tracers import Distribution, Tracer

_KINK = (1 - 3**-0.5) ** 2 / 2  # what two Gauss points miss of a ramp that starts at one of them


class Moved(NamedTuple):
    """An n(z) with its modes, stretched about its mean and then shifted."""

    name: str
    nz: Distribution
    shift: float
    stretch: float

    @classmethod
    def all(cls, tracers: Sequence[Tracer], values: Mapping[str, float]) -> tuple[Self, ...]:
        return tuple(
            cls(
                t.name,
                _with_modes(t, t.modes, values) if t.modes else t.nz,
                values[f"{t.name}_dz"],
                values[f"{t.name}_stretch"],
            )
            for t in tracers
            if t.nz
        )

    @property
    def edges(self) -> Array:
        if not self.stretch > 0:
            raise RejectedPoint(f"{self.name}_stretch is not positive")
        return self.stretch * self.nz.edges + self._offset

    def origin(self, z: Array) -> Array:
        """Where in the given n(z) these redshifts come from."""
        return (z - self._offset) / self.stretch

    @property
    def _offset(self) -> float:
        return self.shift + (1 - self.stretch) * self.nz.mean


def _with_modes(tracer: Tracer, modes: NzModes, values: Mapping[str, float]) -> Distribution:
    nz = modes.at(tuple(values[name] for name in tracer.mode_scales))
    if not nz.integral > 0:
        raise RejectedPoint(f"the modes of {tracer.name} leave its n(z) no positive integral")
    return nz


class Quadrature(NamedTuple):
    """A quadrature over z, and each n(z) on it with unit integral."""

    z: Array
    weights: Array
    from_nodes: sparse.csr_array
    distributions: dict[str, Array]

    @classmethod
    def resolving(cls, moved: Sequence[Moved], grid: Grid, more_edges: Sequence[float]) -> Self:
        """Gauss points, in cells that resolve every n(z) and the grid, as far as any edge lies."""
        own = np.concatenate([[], *(m.edges for m in moved)])
        # A tiny cell at z = 0 would weigh by 1 / χ² the power beyond the tables.
        own = np.append(own[own > grid.z[1]], more_edges)
        if (reach := own.max(initial=0)) > grid.z[-1]:
            raise RejectedPoint(f"an n(z) is shifted or stretched beyond z = {grid.z[-1]:.2f}")
        z, weights = gauss_points(np.unique(np.append(own, grid.z[grid.z < reach])))
        distributions = {m.name: m.nz(m.origin(z)) for m in moved}
        for name, nz in distributions.items():
            if not nz @ weights > 0:
                raise RejectedPoint(f"the n(z) of {name} is shifted wholly below z = 0")
            nz /= nz @ weights
        return cls(z, weights, grid.z_interpolation(z), distributions)


class Sightline:
    """A cosmology's background at the points of a path. `grid` is that of the path."""

    def __init__(self, path: Quadrature, tables: Tables, grid: Grid) -> None:
        self.path, self.tables, self._grid = path, tables, grid
        nodes = np.column_stack([tables.chi, tables.hubble, tables.growth])[: grid.n_z]
        self.chi, self.hubble, self.growth = (path.from_nodes @ nodes).T
        self.distance, self._slope = tables.across(self.chi)
        scale = 1.5 * tables.summary.omegam * tables.hubble[0] ** 2
        self._strength = scale * (1 + path.z) * self.distance

    @cached_property
    def growth_rate(self) -> Array:
        return self.path.from_nodes @ self.tables.growth_rate[: self._grid.n_z]

    def lensing(self, nz: Array) -> Array:
        """(3/2) Ω_m H₀² (1 + z) r(χ) ∫ dz' n(z') r(χ' − χ) / r(χ'), with r the distance."""
        sources = nz * self.path.weights
        count = np.cumsum(sources[::-1])[::-1]
        nearness = np.cumsum((sources * self._slope / self.distance)[::-1])[::-1]
        kink = _KINK * self.path.weights * sources / (self.hubble * self.distance)
        return self._strength * (self._slope * count - self.distance * nearness + kink)

    def lensing_of_plane(self, z: float) -> Array:
        """The same for sources at one redshift."""
        source = self._grid.z_interpolation(np.array([z])) @ self.tables.chi[: self._grid.n_z]
        ahead = self.tables.across(np.maximum(source - self.chi, 0))[0]
        return self._strength * ahead / self.tables.across(source)[0]
