"""Tables from the camb or classy theory of the same Cobaya run."""

from functools import partial
from typing import Any

import numpy as np

from ..common import Array
from .tables import LOG_X, Grid, Summary, Tables

_Z_POWER = 30.0  # earlier than this, the power spectrum is scaled back by the growth of matter
_DENSITIES = ("Omega_b", "Omega_cdm", "Omega_nu_massive")
_NONLINEAR = ("Pk_grid", True, "delta_tot", "delta_tot")


def _redshifts(grid: Grid) -> Array:
    top = np.log1p(min(grid.epochs[-1], _Z_POWER))
    return np.expm1(np.linspace(0, top, int(top / 0.05) + 4))


def requirements(grid: Grid, *, nonlinear: bool, k_max: float) -> dict[str, Any]:
    z = _redshifts(grid)
    return {
        "Pk_grid": {"z": z, "k_max": k_max, "nonlinear": sorted({False, nonlinear})},
        "sigma8_z": {"z": z},
        "Hubble": {"z": grid.z},
        "comoving_radial_distance": {"z": grid.z},
        "angular_diameter_distance": {"z": grid.z},
    }


def connect(provider: Any) -> Any:
    """The Boltzmann code that meets `requirements`, made ready for `tables`."""
    code = provider.requirement_providers["Pk_grid"]
    # Asked directly: classy has parameters of the same names, for which Cobaya would take them.
    code.must_provide(**{name: {"z": [0.0]} for name in _DENSITIES})
    if hasattr(code, "classy") and _NONLINEAR in code.collectors:
        collector = code.collectors[_NONLINEAR]
        code.collectors[_NONLINEAR] = collector._replace(
            kwargs=collector.kwargs | {"nonlinear": False}, post=partial(_class_nonlinear, code)
        )
    return code


def _class_nonlinear(code: Any, linear: Array, k: Array, z: Array) -> tuple[Array, Array, Array]:
    """CLASS refuses its table if it reaches back to where no scale below kmax is non-linear, which
    is near z = 4 for halofit. Before then, the correction is continued in proportion to P_linear.
    """
    z, linear = z[order := np.argsort(z)], linear.T[order]
    inside = np.clip(k, k[0] * (1 + 1e-9), k[-1] * (1 - 1e-9))
    power = code.classy.get_pk_array(inside, np.minimum(z, z[-1] - 1e-9), len(k), len(z), True)
    excess = power.reshape(linear.shape) / linear - 1
    if (last := np.count_nonzero(excess[:, -1] > 0.01) - 1) >= 0:
        excess[last:] = excess[last] * linear[last:] / linear[last]
    return k, z, linear * (1 + excess)


def _curvature(chi: float, across: float) -> float:
    """K, from the two distances to one redshift: the codes name their curvature differently."""
    from scipy.optimize import brentq

    if abs(across / chi - 1) < 1e-6:
        return 0.0
    angle = brentq(lambda x: np.sinc(np.sqrt(x + 0j) / np.pi).real - across / chi, -100, 20)
    return float(angle / chi**2)


def tables(code: Any, grid: Grid, *, nonlinear: bool) -> Tables:
    from scipy.interpolate import CubicSpline, RectBivariateSpline

    chi = code.get_comoving_radial_distance(grid.z)
    hubble = code.get_Hubble(grid.z, units="1/Mpc")
    across = code.get_angular_diameter_distance(grid.z) * (1 + grid.z)
    closure = 1 + _curvature(chi[-1], across[-1]) / hubble[0] ** 2
    z_own = _redshifts(grid)
    sigma8 = code.get_sigma8_z(z_own)
    log_growth = CubicSpline(np.log1p(z_own), np.log(sigma8 / sigma8[0]))

    def split(z: Array) -> tuple[Array, Array]:
        """ln(1 + z) as far as the code reaches, and the log of the growth before that."""
        time = np.log1p(np.minimum(z, z_own[-1]))
        return time, time - np.log1p(z)

    def log_power(z: Array, nonlinear: bool) -> Array:
        k, known, power = code.get_Pk_grid(nonlinear=nonlinear)
        order = np.argsort(known)  # classy's redshifts fall
        spline = RectBivariateSpline(np.log1p(known[order]), np.log(k), np.log(power[order]))
        (time, earlier), inside = split(z[:, None]), np.clip(LOG_X, *np.log(k[[0, -1]]))
        beyond = (LOG_X - inside) * spline.ev(time, inside, dy=1)  # power laws
        return spline.ev(time, inside) + beyond + 2 * earlier

    baryons, cold, hot = (float(getattr(code, f"get_{name}")(0.0)[0]) for name in _DENSITIES)
    time, earlier = split(grid.z)
    return Tables(
        grid,
        Summary(baryons + cold + hot, baryons, cold, float(sigma8[0]), closure=closure),
        chi,
        hubble,
        np.exp(log_growth(time) + earlier),
        log_power(np.zeros(1), False)[0],
        log_power(grid.epochs, nonlinear),
    ).checked()
