"""All that the Limber integrals need to know of a cosmology, on a fixed grid."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..common import Array

C_KM_S = 299792.458
K_MAX = 1e3  # 1/Mpc; power beyond is taken at this k, where it is negligible

_STEP = 0.04  # in ln(z + _Z0) and in ln ℓ: several nodes per baryon oscillation
_Z0 = 0.02
_WHOLE_ELLS = 25  # every multipole up to here is a node


class RejectedPoint(Exception):
    """The model cannot be evaluated at these parameters."""


@dataclass(frozen=True)
class Grid:
    """Nodes in z and ℓ. A smaller grid is the beginning of a larger one."""

    n_z: int
    n_ell: int
    k_reach: float = 0.0
    """The wavenumber, in 1/Mpc, up to which the fitted scales draw on the power spectrum."""

    def joined(self, other: Self) -> Self:
        """The smallest grid that holds both."""
        return type(self)(*map(max, astuple(self), astuple(other)))

    @classmethod
    def covering(cls, z_max: float, ell_max: float) -> Self:
        beyond = np.log(max(ell_max / _WHOLE_ELLS, 1)) / _STEP
        return cls(int(np.log1p(z_max / _Z0) / _STEP) + 3, _WHOLE_ELLS + int(beyond) + 3)

    @cached_property
    def z(self) -> Array:
        return _Z0 * np.expm1(_STEP * np.arange(self.n_z))

    @cached_property
    def ell(self) -> Array:
        steps = np.arange(self.n_ell - _WHOLE_ELLS)
        return np.append(np.arange(_WHOLE_ELLS), _WHOLE_ELLS * np.exp(_STEP * steps))

    def wavenumbers(self, chi: Array) -> Array:
        """k = (ℓ + ½) / χ, (n_z, n_ell)."""
        return np.minimum((self.ell + 0.5) / np.maximum(chi, 1e-9)[:, None], K_MAX)

    def z_interpolation(self, z: Array) -> sparse.csr_array:
        """Cubic interpolation from the nodes, (len(z), n_z)."""
        position = np.log1p(z / _Z0) / _STEP
        first = np.clip(position.astype(int) - 1, 0, self.n_z - 4)
        a, b, c, d = position - first - np.arange(4)[:, None]
        weights = np.column_stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
        layout = (
            weights.ravel(),
            (first[:, None] + np.arange(4)).ravel(),
            4 * np.arange(len(z) + 1),
        )
        return sparse.csr_array(layout, shape=(len(z), self.n_z))

    def ell_interpolation(self, ell: Array) -> Array:
        """A cubic spline from the nodes, (len(ell), n_ell)."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(np.log(self.ell + 0.5), np.eye(self.n_ell))(np.log(ell + 0.5))


@dataclass(frozen=True, eq=False)
class Tables:
    """A flat cosmology on a `Grid`, in Mpc."""

    omegam: float
    sigma8: float
    chi: Array
    hubble: Array
    """H / c."""
    growth: Array
    power: Array
    """P(k = (ℓ + ½) / χ, z), (n_z, n_ell)."""

    def to_logs(self) -> Array:
        """One vector that is smooth in the cosmological parameters."""
        parts = (
            [self.omegam, self.sigma8],
            self.chi[1:],
            self.hubble,
            self.growth,
            self.power.ravel(),
        )
        with np.errstate(all="ignore"):
            return np.log(np.concatenate(parts))

    @classmethod
    def from_logs(cls, logs: Array, grid: Grid) -> Self:
        values, n = np.exp(logs), grid.n_z
        chi = np.append(0, values[2 : n + 1])
        hubble, growth = values[n + 1 : 3 * n + 1].reshape(2, n)
        return cls(values[0], values[1], chi, hubble, growth, values[3 * n + 1 :].reshape(n, -1))

    def checked(self) -> Self:
        if not np.all(np.isfinite(self.to_logs())):
            raise RejectedPoint("the distances or the power spectrum are not finite and positive")
        return self
