"""The names under a run's `params`: which are read, and which would be lost in silence."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from cobaya.parameterization import Parameterization

from ..common import InputError
from ..spectra.parameters import ALTERNATIVES, DEFAULTS, NAMES, overridden
from ..spectra.settings import FITTING_FORMULAE, Settings

# Parameters that would silently do nothing unless the one that CCL reads is given as well.
OTHER_NAMES = {
    "omegab": ("omega_b", "Omega_b", "omegabh2"),
    "omegam": ("omega_cdm", "Omega_cdm", "Omega_m", "omega_m", "omegach2", "omegac"),
    "H0": ("h", "cosmomc_theta", "thetastar", "theta_s_100", "100*theta_s", "theta_MC_100"),
    "As": ("logA", "A_s", "ln10^{10}A_s", "ln_A_s_1e10"),
    "ns": ("n_s",),
    "mnu": ("m_ncdm", "omega_ncdm", "Omega_ncdm", "omnuh2"),
    "w": ("w0_fld", "w0"),
    "wa": ("wa_fld",),
}
_CURVATURES = ("omk", "Omega_k", "omegak")
_CMB_ONLY = ("tau", "tau_reio", "z_reio", "zrei", "Alens", "A_L", "r", "nt")


def check_amplitude(names: Collection[str], settings: Settings) -> None:
    if "As" in names and "sigma8" in names:
        raise InputError("params: sigma8 and As both set the amplitude. Give one of them.")
    if "As" in names and settings.transfer_function in FITTING_FORMULAE:
        raise InputError(
            f"params: the transfer_function {settings.transfer_function} cannot be normalized by "
            "As. Use sigma8, or boltzmann_camb."
        )


class Names:
    """
    Attributes:
        present: All that have a value before the theory runs.
        inputs: Those of them that the components are given.
        varied: The inputs that are not constant.
        moved: The cosmological inputs that are not constant at their defaults.
        curvatures: The names for Ω_k that are present, and not constant at 0.
        needed: Those of which another is a function.
        stored: The derived ones of a chain that `cobaya post` copies, and does not compute again.
    """

    def __init__(self, parameters: Parameterization) -> None:
        self._constants, self._dropped = (
            parameters.constant_params(),
            parameters.dropped_param_set(),
        )
        # `cobaya post` turns a chain's derived parameters into constants that are NaN.
        self.stored = {name for name, value in self._constants.items() if value != value}
        self.present = {*parameters.sampled_params(), *parameters.input_params()} - self.stored
        self.inputs = [p for p in parameters.input_params() if p in self.present - self._dropped]
        self.varied = [name for name in self.inputs if name not in self._constants]
        self.moved = [
            name
            for name in self.inputs
            if name in NAMES
            and (name in self.varied or self._constants[name] != DEFAULTS.get(name))
        ]
        self.curvatures = [
            name for name in _CURVATURES if name in self.present and self._constants.get(name) != 0
        ]
        self.needed = set(chain(*parameters.input_dependencies.values()))

    def check_cosmology(self, settings: Settings) -> None:
        unread = overridden(self.inputs)
        idle = {*unread, "omk"} - set(self.curvatures)
        self.check_not_dropped(name for name in NAMES if name not in idle)
        check_amplitude(self.inputs, settings)
        if "S8" in unread and "S8" in set(self.inputs) - self.needed:
            raise InputError(f"params: {unread['S8']} and S8 both set the amplitude. Give one.")
        # The theory itself puts `wa: 0` under `params`, so at 0 neither name counts as given.
        given = self.present - {name for name in ("wa", "wa_fld") if self._constants.get(name) == 0}
        for ours, others in OTHER_NAMES.items():
            group = next((group for group in ALTERNATIVES if ours in group), (ours,))
            other = next((name for name in others if name in given), None)
            if other and given.isdisjoint(group):
                raise InputError(
                    f"params: CCL does not read {other}, so {ours} would stay at its default. Give "
                    f"{ours}, perhaps as a function of {other}, or use `transfer_function: cobaya`."
                )
        if self.curvatures and "omk" not in self.present:
            raise InputError(
                f"params: CCL does not read {self.curvatures[0]}, so the universe would stay flat. "
                "Give omk, or use `transfer_function: cobaya`."
            )

    def check_not_dropped(self, names: Iterable[str]) -> None:
        if name := next((name for name in names if name in self._dropped), None):
            raise InputError(
                f"params.{name}: `drop: true` hides it, so the prediction would ignore it. Remove "
                "`drop`, or use `transfer_function: cobaya` if camb or classy is to read it."
            )

    def unread(self, codes: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
        """The cosmological parameters that do not reach CCL, with the reasons. `codes` are the
        run's other Boltzmann codes."""
        for name, other in overridden(self.inputs).items():
            if name in set(self.inputs) - self.needed and not codes:
                yield f"params.{name}", f"{other} is read in its place"
        known = {*NAMES, *_CURVATURES, *_CMB_ONLY, *chain(*OTHER_NAMES.values())}
        for code, options in codes.items():
            for name in sorted(set(options.get("input_params") or ()) & self.present - known):
                reason = f"{code} reads it, but CCL only does with `transfer_function: cobaya`"
                yield f"params.{name}", reason
