"""CAMB's non-linear spectra for any amplitude, tilt and feedback, from one Boltzmann run.

CCL would run CAMB anew for each, so CAMB is called here, with the settings that CCL gives it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import Array
from .parameters import FEEDBACK

_STANDARD_NEUTRINO_TEMPERATURE = (4 / 11) ** (1 / 3)


def camb_parameters(cosmo: Any, z: Array) -> Any:
    """`cosmo` is a CCL cosmology with A_s, and `z` the rising redshifts that will be wanted."""
    import camb

    options, h2 = cosmo["extra_parameters"]["camb"], cosmo["h"] ** 2
    masses = np.array(cosmo["m_nu"][: cosmo["N_nu_mass"]])
    params = camb.CAMBparams(
        H0=100 * cosmo["h"],
        ombh2=cosmo["Omega_b"] * h2,
        omch2=cosmo["Omega_c"] * h2,
        omnuh2=cosmo["Omega_nu_mass"] * h2,
        omk=cosmo["Omega_k"],
        TCMB=cosmo["T_CMB"],
        share_delta_neff=False,
        num_nu_massless=cosmo["N_nu_rel"],
        num_nu_massive=len(masses),
        nu_mass_eigenstates=len(masses),
        nu_mass_numbers=[1] * len(masses),
        nu_mass_fractions=masses / masses.sum(),
        nu_mass_degeneracies=[(cosmo["T_ncdm"] / _STANDARD_NEUTRINO_TEMPERATURE) ** 4]
        * len(masses),
        **dict.fromkeys(("WantCls", "DoLensing", "Want_CMB", "Want_CMB_lensing"), False),
    )
    camb.config.AccuracyTarget = 0
    params.YHe = camb.bbn.get_predictor().Y_He(params.ombh2, cosmo["Neff"] - 3.044)
    params.set_dark_energy(
        w=cosmo["w0"], wa=cosmo["wa"], dark_energy_model=options["dark_energy_model"]
    )
    params.set_for_lmax(options.get("lmax", 5000), lens_potential_accuracy=0)
    params.InitPower.set_params(As=cosmo["A_s"], ns=cosmo["n_s"])
    params.set_matter_power(redshifts=list(z[::-1]), kmax=options["kmax"], silent=True)
    return params


class CambRun:
    def __init__(self, cosmo: Any, z: Array) -> None:
        import camb

        self._options = cosmo["extra_parameters"]["camb"]
        self._results = camb.get_transfer_functions(camb_parameters(cosmo, z))
        self.linear = self._spectrum(nonlinear=False)

    def nonlinear(self, amplitude: float, params: Mapping[str, float]) -> Any:
        """For this A_s, and the tilt and feedback in `params`; the options are their defaults."""
        import camb

        given = {**self._options, **params}
        settings = self._results.Params
        settings.InitPower.set_params(As=amplitude, ns=params["ns"])
        settings.NonLinear = camb.model.NonLinear_pk
        settings.NonLinearModel.set_params(
            given.get("halofit_version", "mead"), **{k: given[k] for k in FEEDBACK if k in given}
        )
        return self._spectrum(nonlinear=True)

    def _spectrum(self, *, nonlinear: bool) -> Any:
        import pyccl

        self._results.calc_power_spectra()
        k, z, power = self._results.get_linear_matter_power_spectrum(
            hubble_units=False, k_hunit=False, nonlinear=nonlinear
        )
        return pyccl.Pk2D(a_arr=1 / (1 + z[::-1]), lk_arr=np.log(k), pk_arr=np.log(power[::-1]))
