"""Tables from the camb or classy theory of the same Cobaya run."""

from typing import Any

import numpy as np

from ..common import Array, InputError
from .tables import Grid, Tables

_Z_POWER = 30.0  # earlier than this, the power spectrum is scaled back by the growth of matter
_DENSITIES = ("Omega_b", "Omega_cdm", "Omega_nu_massive")


def _redshifts(grid: Grid) -> Array:
    top = np.log1p(min(grid.z[-1], _Z_POWER))
    return np.expm1(np.linspace(0, top, int(top / 0.05) + 4))


def requirements(grid: Grid, *, nonlinear: bool, k_max: float) -> dict[str, Any]:
    z = _redshifts(grid)
    return {
        "Pk_grid": {"z": z, "k_max": k_max, "nonlinear": nonlinear},
        "sigma8_z": {"z": z},
        "Hubble": {"z": grid.z},
        "comoving_radial_distance": {"z": grid.z},
        "angular_diameter_distance": {"z": grid.z},
        **{name: {"z": [0.0]} for name in _DENSITIES},
    }


def tables(provider: Any, grid: Grid, *, nonlinear: bool) -> Tables:
    from scipy.interpolate import CubicSpline, RectBivariateSpline

    chi = provider.get_comoving_radial_distance(grid.z)
    if not np.allclose(provider.get_angular_diameter_distance(grid.z) * (1 + grid.z), chi, 1e-5):
        raise InputError("params: the Limber integrals assume a flat universe. Set omk to 0.")
    k, z, power = provider.get_Pk_grid(nonlinear=nonlinear)
    z_own = _redshifts(grid)
    time = np.log1p(np.minimum(grid.z, z_own[-1]))
    earlier = np.exp(time) / (1 + grid.z)
    sigma8 = provider.get_sigma8_z(z_own)
    growth = np.exp(CubicSpline(np.log1p(z_own), np.log(sigma8 / sigma8[0]))(time)) * earlier
    spline = RectBivariateSpline(np.log1p(z), np.log(k), np.log(power))
    wanted = np.log(grid.wavenumbers(chi))
    inside = np.clip(wanted, *np.log(k[[0, -1]]))
    logs = spline.ev(time[:, None], inside)
    logs += (wanted - inside) * spline.ev(time[:, None], inside, dy=1)  # power laws beyond
    omegam = sum(float(getattr(provider, f"get_{name}")(0.0)[0]) for name in _DENSITIES)
    hubble = provider.get_Hubble(grid.z, units="1/Mpc")
    table = np.exp(logs) * earlier[:, None] ** 2
    return Tables(omegam, float(sigma8[0]), chi, hubble, growth, table).checked()
