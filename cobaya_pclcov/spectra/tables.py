"""All that the projections need to know of a cosmology, on a fixed grid."""

import math
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..common import Array
from ..numerics import cubic_matrix, read_cubic, spline_matrix
from . import loops

C_KM_S = 299792.458
_STEP = 0.04  # in ln k, ln(ℓ + ½) and ln(z + _Z0): several nodes per baryon oscillation
LOG_X = np.arange(np.log(2e-5), np.log(1e3), _STEP)
"""The nodes in ln(k × ruler), with k in 1/Mpc. Power beyond is taken at the ends."""

_Z0 = 0.02
_WHOLE_ELLS = 25  # every multipole up to here is a node
_EPOCH_STEP = 0.1  # in asinh(2 ln(1 + z))


class RejectedPoint(Exception):
    """The model cannot be evaluated at these parameters."""


@dataclass(frozen=True)
class Grid:
    """Nodes in z and ℓ. A smaller grid is the beginning of a larger one."""

    n_z: int
    n_ell: int
    k_reach: float = 0.0
    """The wavenumber, in 1/Mpc, up to which the fitted scales draw on the power spectrum."""
    has_loops: bool = False
    """Whether `Tables.to_vector` holds the one-loop spectra, so that they are interpolated."""

    @classmethod
    def covering(cls, z_max: float, ell_max: float) -> Self:
        beyond = np.log(max(ell_max / _WHOLE_ELLS, 1)) / _STEP
        n_z = int(np.log1p(z_max / _Z0) / _STEP) + 3
        # Rounded up, so that a slightly different n(z) can reuse the same tables.
        return cls(n_z + -n_z % 8, _WHOLE_ELLS + int(beyond) + 3)

    def joined(self, other: Self) -> Self:
        """The smallest grid that holds both."""
        return type(self)(*map(max, astuple(self), astuple(other)))

    @cached_property
    def z(self) -> Array:
        return _Z0 * np.expm1(_STEP * np.arange(self.n_z))

    @cached_property
    def ell(self) -> Array:
        steps = np.arange(self.n_ell - _WHOLE_ELLS)
        return np.append(np.arange(_WHOLE_ELLS), (_WHOLE_ELLS + 0.5) * np.exp(_STEP * steps) - 0.5)

    @cached_property
    def log_ell(self) -> Array:
        """ln(ℓ + ½)."""
        return np.log(self.ell + 0.5)

    @cached_property
    def epochs(self) -> Array:
        """The few redshifts at which the power spectrum is tabulated."""
        count = max(int(np.arcsinh(2 * np.log1p(self.z[-1])) / _EPOCH_STEP) + 2, 6)
        return np.expm1(np.sinh(_EPOCH_STEP * np.arange(count)) / 2)

    @cached_property
    def layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        """The parts of `Tables.to_vector`, each with its place and its shape."""
        shapes: dict[str, tuple[int, ...]] = {
            "summary": (len(Summary._fields),),
            "chi": (self.n_z - 1,),  # without the first, which is 0
            "hubble": (self.n_z,),
            "growth": (self.n_z,),
            "linear": (len(LOG_X),),
            "power": (len(self.epochs), len(LOG_X)),
            "loops": (len(loops.NAMES) if self.has_loops else 0, len(loops.LOG_X)),
        }
        layout, start = {}, 0
        for name, shape in shapes.items():
            layout[name] = slice(start, start := start + math.prod(shape)), shape
        return layout

    @property
    def size(self) -> int:
        """Of `Tables.to_vector`."""
        return max(place.stop for place, _ in self.layout.values())

    def packed(self, **parts: Array | float) -> Array:
        """A vector of this `layout`."""
        vector = np.empty(self.size)
        for name, (place, shape) in self.layout.items():
            if place.stop > place.start:
                vector[place].reshape(shape)[...] = parts[name]
        return vector

    @cached_property
    def from_epochs(self) -> Array:
        """A cubic spline from the epochs to the nodes in z, (n_z, n_epochs)."""
        return spline_matrix(np.log1p(self.epochs), np.log1p(self.z))

    @cached_property
    def time_derivative(self) -> Array:
        """d / d ln a at the nodes in z, (n_z, n_z)."""
        return -spline_matrix(np.log1p(self.z), np.log1p(self.z), derivative=1)

    def z_interpolation(self, z: Array) -> sparse.csr_array:
        """Cubic interpolation from the nodes, (len(z), n_z)."""
        return cubic_matrix(np.log1p(z / _Z0) / _STEP, self.n_z)

    def ell_interpolation(self, ell: Array) -> Array:
        """A cubic spline from the nodes, (len(ell), n_ell)."""
        return spline_matrix(self.log_ell, np.log(ell + 0.5))


class Summary(NamedTuple):
    """A cosmology's numbers. All are positive; one that is not known is 1."""

    omegam: float
    omegab: float
    omegac: float
    sigma8: float
    As: float = 1.0
    ruler: float = 1.0
    """In proportion to the sound horizon. At fixed k × ruler, baryon oscillations stand still."""
    closure: float = 1.0
    """1 − Ω_k."""


@dataclass(frozen=True, eq=False)
class Tables:
    """A cosmology on a `Grid`, in Mpc."""

    grid: Grid
    summary: Summary
    chi: Array
    """Along the line of sight."""
    hubble: Array
    """H / c."""
    growth: Array
    log_linear: Array
    """ln P of the linear spectrum today, at `LOG_X`."""
    log_power: Array
    """ln P, (n_epochs, len(LOG_X))."""
    known_loops: Array | None = None
    """`loops`, if they need not be computed."""
    _along_limber: dict[str, Array] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @property
    def k(self) -> Array:
        """The wavenumbers of `LOG_X`."""
        return np.exp(LOG_X) / self.summary.ruler

    @cached_property
    def distance(self) -> Array:
        """Across the line of sight: the comoving angular diameter distance."""
        return self.across(self.chi)[0]

    def distance_to(self, z: float) -> float:
        return float((self.grid.z_interpolation(np.array([z])) @ self.distance)[0])

    def across(self, chi: Array) -> tuple[Array, Array | float]:
        """The `distance` at any χ, and its derivative."""
        curvature = (self.summary.closure - 1) * self.hubble[0] ** 2
        if not curvature:
            return chi, 1.0
        root = np.sqrt(abs(curvature))
        sine, cosine = (np.sin, np.cos) if curvature > 0 else (np.sinh, np.cosh)
        return sine(root * chi) / root, cosine(root * chi)

    @cached_property
    def growth_rate(self) -> Array:
        return self.grid.time_derivative @ np.log(self.growth)

    @cached_property
    def loops(self) -> Array:
        """As `loops.one_loop` gives them."""
        if self.known_loops is not None:
            return self.known_loops
        linear = self.linear_at(np.zeros(1), loops.LOG_X - np.log(self.summary.ruler))[0]
        return loops.one_loop(linear, self.summary.ruler)

    def linear_at(self, first: Array, second: Array) -> Array:
        """The linear spectrum today at ln k = first + second, (len(first), len(second))."""
        return np.exp(self._read(self.log_linear, LOG_X, first, second))

    def along_limber(self, name: str) -> Array:
        """A spectrum at k = (ℓ + ½) / distance and z, (n_z, n_ell). It is the matter's `power`, the
        `linear` one, k² times the first (`k2`), or one of `loops.NAMES`."""
        if name not in self._along_limber:
            self._along_limber[name] = self._read_along_limber(name)
        return self._along_limber[name]

    def _read_along_limber(self, name: str) -> Array:
        by_z, by_ell = -np.log(np.maximum(self.distance, 1e-9)), self.grid.log_ell
        if name == "power":
            logs = self._read(self.grid.from_epochs @ self.log_power, LOG_X, by_z, by_ell)
            return np.exp(logs, out=logs)
        if name == "linear":
            return self.linear_at(by_z, by_ell) * self.growth[:, None] ** 2
        # The terms of perturbation theory end with its tables.
        if name == "k2":
            k = np.outer(np.exp(by_z), np.exp(by_ell))
            return np.where(k < np.exp(loops.LOG_X[-1]), k**2 * self.along_limber("power"), 0)
        today = np.append(loops.spectrum(self.loops, name), 0)
        return self._read(today, loops.LOG_X, by_z, by_ell) * self.growth[:, None] ** 4

    def _read(self, rows: Array, log_x: Array, first: Array, second: Array) -> Array:
        """One row, or one for each of `first`, at ln k = first + second."""
        step, start = log_x[1] - log_x[0], log_x[0] - np.log(self.summary.ruler)
        return read_cubic(np.atleast_2d(rows), (first - start) / step, second / step)

    def to_vector(self) -> Array:
        """All the numbers, in a form that is smooth in the cosmological parameters."""
        with np.errstate(all="ignore"):
            return self.grid.packed(
                summary=np.log(self.summary),
                chi=np.log(self.chi[1:]),
                hubble=np.log(self.hubble),
                growth=np.log(self.growth),
                linear=self.log_linear,
                power=self.log_power,
                loops=self.loops if self.grid.has_loops else 0,
            )

    @classmethod
    def from_vector(cls, vector: Array, grid: Grid) -> Self:
        parts = {name: vector[place].reshape(shape) for name, (place, shape) in grid.layout.items()}
        return cls(
            grid,
            Summary(*np.exp(parts["summary"])),
            np.append(0, np.exp(parts["chi"])),
            np.exp(parts["hubble"]),
            np.exp(parts["growth"]),
            parts["linear"],
            parts["power"],
            parts["loops"] if grid.has_loops else None,
        )

    def relevance(self) -> Array:
        """For each number of `to_vector`: 1 if the grid's multipoles draw on it, and else 0.
        The summary, which is reported as it is, counts for more."""
        chi = np.interp(self.grid.epochs, self.grid.z, self.distance)
        near, far = np.append(chi[0], chi[:-1])[:, None], np.append(chi[1:], chi[-1])[:, None]
        reach = max(self.grid.k_reach, 1)
        seen = (self.k * far > 0.5) & (self.k * near < self.grid.ell[-1]) & (self.k < 2 * reach)
        linear = seen.any(axis=0)
        one_loop = np.interp(loops.LOG_X, LOG_X, linear)
        return self.grid.packed(
            summary=30, chi=1, hubble=1, growth=1, linear=linear, power=seen, loops=one_loop
        )

    def checked(self) -> Self:
        if not np.all(np.isfinite(self.to_vector())):
            raise RejectedPoint("the distances or the power spectrum are not finite and positive")
        return self.short_of_the_pole()

    def short_of_the_pole(self) -> Self:
        if np.min(self.across(self.chi)[1]) < -0.9:
            raise RejectedPoint("the universe is so closed that the tracers reach its far pole")
        return self
