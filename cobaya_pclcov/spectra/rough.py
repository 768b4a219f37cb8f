"""A cosmology for a quarter of the time of a full one. Its errors are small and smooth in the
parameters, so the interpolation can measure them at a few points and take them out at the rest."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..common import Array
from .hmcode import camb_parameters

# CAMB's time for a mode grows with its k. Below 1 / Mpc, halofit would feel the continuation.
_K_END = 1.4
_K_STEP = 0.2  # in ln k from there on, as CAMB's own


def coarsen(cosmo: Any) -> None:
    """Thin the splines of this CCL cosmology's growth and distances, before it has made them."""
    splines, tolerances = cosmo.cosmo.spline_params, cosmo.cosmo.gsl_params
    splines.A_SPLINE_NA, splines.A_SPLINE_NLOG = 50, 30
    tolerances.ROOT_EPSREL = 1e-2  # of a(χ), which the tables do not read


def rough_linear(cosmo: Any, z: Array) -> Any:
    """The linear spectrum at the rising redshifts `z`: CAMB's at few wavenumbers, continued to
    the cosmology's kmax with the shape of a fitting formula."""
    import camb
    import pyccl

    params = camb_parameters(cosmo, z)
    k_max, params.Transfer.kmax = params.Transfer.kmax, _K_END
    params.Accuracy.TransferkBoost = 0.5  # every other wavenumber
    params.Accuracy.IntTolBoost = 0.1
    k, z, power = camb.get_transfer_functions(params).get_linear_matter_power_spectrum(
        hubble_units=False, k_hunit=False, nonlinear=False
    )
    log_k, logs, end = np.log(k), np.log(power), np.log(_K_END)
    top = np.log(1.05 * k_max)  # where CAMB would stop
    beyond = np.linspace(end, top, int((top - end) / _K_STEP) + 2)
    shape = _log_shape(cosmo, np.exp(beyond))
    tail = CubicSpline(log_k, logs, axis=1)([end]) + shape - shape[0]
    kept = log_k < end - _K_STEP / 4
    return pyccl.Pk2D(
        a_arr=1 / (1 + z[::-1]),
        lk_arr=np.append(log_k[kept], beyond),
        pk_arr=np.hstack([logs[:, kept], tail])[::-1],
    )


def _log_shape(cosmo: Any, k: Array) -> Array:
    """ln P + constant, well inside the sound horizon (Eisenstein and Hu 1998, eqs. 28–31)."""
    matter, baryons = cosmo["Omega_m"] * cosmo["h"] ** 2, cosmo["Omega_b"] / cosmo["Omega_m"]
    alpha = 1 - 0.328 * np.log(431 * matter) * baryons + 0.38 * np.log(22.3 * matter) * baryons**2
    q = k * (cosmo["T_CMB"] / 2.7) ** 2 / (matter * alpha)
    logarithm = np.log(2 * np.e + 1.8 * q)
    transfer = logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)
    return cosmo["n_s"] * np.log(k) + 2 * np.log(transfer)
