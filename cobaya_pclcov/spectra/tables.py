"""All that the projections need to know of a cosmology, on a fixed grid."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..common import Array
from ..numerics import cubic_matrix, read_cubic, spline_matrix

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

    @property
    def size(self) -> int:
        """Of `Tables.to_vector`."""
        return len(Summary._fields) + 3 * self.n_z - 1 + (1 + len(self.epochs)) * len(LOG_X)

    @cached_property
    def from_epochs(self) -> Array:
        """A cubic spline from the epochs to the nodes in z, (n_z, n_epochs)."""
        return spline_matrix(np.log1p(self.epochs), np.log1p(self.z))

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


@dataclass(frozen=True, eq=False)
class Tables:
    """A flat cosmology on a `Grid`, in Mpc."""

    grid: Grid
    summary: Summary
    chi: Array
    hubble: Array
    """H / c."""
    growth: Array
    log_linear: Array
    """ln P of the linear spectrum today, at `LOG_X`."""
    log_power: Array
    """ln P, (n_epochs, len(LOG_X))."""

    @property
    def k(self) -> Array:
        """The wavenumbers of `LOG_X`."""
        return np.exp(LOG_X) / self.summary.ruler

    @cached_property
    def power(self) -> Array:
        """P(k = (ℓ + ½) / χ, z), (n_z, n_ell)."""
        by_z = np.log(self.summary.ruler / np.maximum(self.chi, 1e-9)) - LOG_X[0]
        rows = self.grid.from_epochs @ self.log_power
        logs = read_cubic(rows, by_z / _STEP, self.grid.log_ell / _STEP)
        return np.exp(logs, out=logs)

    def to_vector(self) -> Array:
        """All the numbers, in a form that is smooth in the cosmological parameters."""
        positive = np.concatenate([self.summary, self.chi[1:], self.hubble, self.growth])
        with np.errstate(all="ignore"):
            return np.concatenate([np.log(positive), self.log_linear, self.log_power.ravel()])

    @classmethod
    def from_vector(cls, vector: Array, grid: Grid) -> Self:
        n, start = grid.n_z, len(Summary._fields)
        positive = np.exp(vector[: start + 3 * n - 1])
        chi, hubble, growth = np.append(0, positive[start:]).reshape(3, n)
        logs = vector[len(positive) :].reshape(-1, len(LOG_X))
        return cls(grid, Summary(*positive[:start]), chi, hubble, growth, logs[0], logs[1:])

    def relevance(self) -> Array:
        """For each number of `to_vector`: 1 if the grid's multipoles draw on it, and else 0.
        The summary, which is reported as it is, counts for more."""
        chi = np.interp(self.grid.epochs, self.grid.z, self.chi)
        near, far = np.append(chi[0], chi[:-1])[:, None], np.append(chi[1:], chi[-1])[:, None]
        reach = max(self.grid.k_reach, 1)
        seen = (self.k * far > 0.5) & (self.k * near < self.grid.ell[-1]) & (self.k < 2 * reach)
        flags = np.ones(self.grid.size)
        flags[: len(self.summary)] = 30
        flags[-seen.size - len(LOG_X) :] = np.append(seen.any(axis=0), seen)
        return flags

    def checked(self) -> Self:
        if not np.all(np.isfinite(self.to_vector())):
            raise RejectedPoint("the distances or the power spectrum are not finite and positive")
        return self
