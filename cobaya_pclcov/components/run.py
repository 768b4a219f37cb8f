"""The `params` and `theory` blocks of a Cobaya run: its fiducial point and its cosmology."""

from collections.abc import Mapping
from itertools import chain, product
from typing import Any

import numpy as np
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior
from cobaya.theories.cosmo import BoltzmannBase

from ..common import InputError, log, suggestion, warn_unused
from ..io.cache import Entry
from ..options.theory import theory_settings, unused_settings, with_implied_version
from ..spectra.cosmology import DEFAULTS, FITTING_FORMULAE, Calculator
from ..spectra.interpolation import Box
from ..spectra.tables import Grid, Tables
from .roles import TablesSupplier, blocks_of
from .side_model import tables_from_theories

# Parameters that would silently do nothing unless the one that CCL reads is given as well.
_OTHER_NAMES = {
    "omegab": ("ombh2", "omega_b", "Omega_b", "omegabh2"),
    "omegam": ("omch2", "omega_cdm", "Omega_cdm", "Omega_m", "omega_m", "omegach2", "omegac"),
    "H0": ("h", "cosmomc_theta", "thetastar", "theta_s_100", "100*theta_s", "theta_MC_100"),
    "As": ("logA", "A_s", "ln10^{10}A_s", "ln_A_s_1e10"),
    "ns": ("n_s",),
    "mnu": ("m_ncdm", "omega_ncdm", "Omega_ncdm", "omnuh2"),
    "w": ("w0_fld", "w0"),
    "wa": ("wa_fld",),
}
_CURVATURES = ("omk", "Omega_k", "omegak")
_CMB_ONLY = ("tau", "tau_reio", "z_reio", "zrei", "Alens", "A_L", "r", "nt")


class Run:
    def __init__(self, info: Mapping[str, Any]) -> None:
        """`info` is Cobaya's input, with the defaults filled in."""
        self._info = info
        self._nuisance: list[str] = []
        self._parameters = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
        self.prior = Prior(self._parameters)
        self.sampled = list(self._parameters.sampled_params())
        self.labels = {name: self._parameters.labels()[name] for name in self.sampled}
        self._dropped = self._parameters.dropped_param_set()
        self._constants = self._parameters.constant_params()
        # `cobaya post` turns a chain's derived parameters into constants that are NaN.
        self._present = {*self.sampled, *self._parameters.input_params()}
        self._present -= {name for name, value in self._constants.items() if value != value}
        self.input_names = [
            p for p in self._parameters.input_params() if p in self._present - self._dropped
        ]
        self.varied = [name for name in self.input_names if name not in self._constants]
        theories = blocks_of(info, "theory", TablesSupplier)
        self.settings = with_implied_version(theory_settings(next(iter(theories.values()), {})))
        self.uses_ccl = self.settings.transfer_function != "cobaya"
        self.calculator = Calculator(self.settings)
        if self.uses_ccl:
            self._check_cosmology()

    def inputs(self, sampled: Mapping[str, float]) -> dict[str, float]:
        """What the components are given at a point."""
        values = self._parameters.to_input({name: sampled[name] for name in self.sampled})
        return {name: values[name] for name in self.input_names}

    def fiducial(
        self, given: Mapping[str, float], nuisance: Mapping[str, float]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The fiducial values of the sampled parameters, and of those that the model reads."""
        self._check_not_dropped(nuisance)
        self._nuisance = list(nuisance)
        defaults = {**DEFAULTS, **nuisance}
        sampled = {name: given.get(name, self._default(name, defaults)) for name in self.sampled}
        inputs = self.inputs(sampled)
        known = {**(DEFAULTS if self.uses_ccl else {}), **nuisance}
        for name, value in given.items():
            if name in self.sampled:
                continue
            if name in inputs:
                if not np.isclose(value, inputs[name], rtol=1e-9, atol=0):
                    log.warning(
                        "fiducial.%s is ignored: `params` sets it to %g.", name, inputs[name]
                    )
            elif name in known:
                inputs[name] = value
                if value != known[name]:
                    log.warning(
                        "fiducial.%s = %g sets the covariance and mock data only. It is not under "
                        "`params`, so a fit keeps it at %g.",
                        name,
                        value,
                        known[name],
                    )
            else:
                hint = suggestion(name, [*self.sampled, *known])
                raise InputError(f"fiducial.{name}: there is no such parameter. {hint}")
        if self.uses_ccl:
            self.calculator.check(inputs)
        return sampled, inputs

    def _default(self, name: str, defaults: Mapping[str, float]) -> float:
        """Ours if the prior allows it; else the centre of `ref`, or of the prior."""
        index = self.sampled.index(name)
        prior, ref = self.prior.pdf[index], self.prior.ref_pdf[index]
        if (
            name in defaults
            and prior.ppf(1e-6) - 1e-5 * prior.std()
            <= defaults[name]
            <= prior.isf(1e-6) + 1e-5 * prior.std()
        ):
            return defaults[name]
        return float(
            ref.median() if hasattr(ref, "median") else prior.median() if np.isnan(ref) else ref
        )

    def tables(
        self, sampled: Mapping[str, float], inputs: Mapping[str, float], grid: Grid
    ) -> Tables:
        """By direct calculation, never by interpolation."""
        if not self.uses_ccl:
            return tables_from_theories(self._info, self._present, self._nuisance, sampled, grid)
        params = {name: float(inputs[name]) for name in DEFAULTS if name in inputs}
        entry = Entry("cosmology", self.calculator.key_on(grid), params)
        if (stored := entry.load()) is None:
            entry.save(stored := {"logs": self.calculator.tables(params, grid).to_logs()})
        return Tables.from_logs(stored["logs"], grid)

    def box(self) -> Box:
        """The ranges that the priors give the cosmological parameters, also through functions."""
        names = [name for name in DEFAULTS if name in self.input_names]
        drives = self._parameters.sampled_input_dependence()
        drivers = [p for p in self.sampled if p in names or set(drives[p]) & set(names)]
        pdfs = dict(zip(self.sampled, self.prior.pdf, strict=True))
        centre = {name: pdf.median() for name, pdf in pdfs.items()}
        axes = []
        for name in drivers:
            ends = np.where(
                np.isfinite(pdfs[name].support()),
                pdfs[name].support(),
                pdfs[name].interval(1 - 1e-6),
            )
            axes.append(np.linspace(ends[0], ends[1], 3 if len(drivers) < 6 else 2))
        with np.errstate(all="ignore"):
            corners = [
                self.inputs(centre | dict(zip(drivers, x, strict=True))) for x in product(*axes)
            ]
        values = {name: np.array([corner[name] for corner in corners], float) for name in names}
        ranges = {n: (float(np.nanmin(v)), float(np.nanmax(v))) for n, v in values.items()}
        # The box keeps clear of points without dark matter or power; direct CCL serves there.
        floors = {
            "omegam": ranges.get("omegab", [DEFAULTS["omegab"]])[-1] + 0.03,
            "sigma8": 0.2,
            "As": 1e-10,
            "mnu": 0,
        }
        fixed = {name: low for name, (low, high) in ranges.items() if low == high}
        varied = {
            n: (max(low, floors.get(n, low)), high)
            for n, (low, high) in ranges.items()
            if low < high
        }
        return Box(
            {n: ends if ends[0] < ends[1] else ranges[n] for n, ends in varied.items()}, fixed
        )

    def check_all_used(self, known: list[str]) -> None:
        """Raise for a parameter that nothing reads, as Cobaya does when it builds a model."""
        needed = {name for names in self._parameters.input_dependencies.values() for name in names}
        for name in self.input_names:
            if name not in known and name not in needed and not self._info.get("prior"):
                raise InputError(f"params.{name}: nothing uses it. {suggestion(name, known)}")

    def warn_if_unused(self, grid: Grid) -> None:
        """Of the theory's options and parameters that do not reach the spectra on this grid."""
        settings, code = self.settings, self.settings.transfer_function
        moved = [name for name in DEFAULTS if self._constants.get(name) != DEFAULTS[name]]
        moved = [name for name in moved if name in self.input_names]
        warn_unused(unused_settings(settings, moved))
        if code in ("boltzmann_camb", "cobaya") and settings.k_max(grid) < 0.8 * settings.k_needed(
            grid
        ):
            log.warning(
                "camb.kmax is %g / Mpc, but the fitted scales draw on wavenumbers up to about "
                "%.0f, where the power spectrum is only extrapolated. Raise it, or cut the scales.",
                settings.k_max(grid),
                settings.k_needed(grid),
            )
        if code in FITTING_FORMULAE and "mnu" in moved:
            log.warning("With %s, mnu changes the expansion but not the shape of P(k).", code)
        known = {*DEFAULTS, *_CURVATURES, *_CMB_ONLY, *chain(*_OTHER_NAMES.values())}
        for name, options in blocks_of(self._info, "theory", BoltzmannBase).items():
            theirs = set(options.get("input_params") or ()) & self._present - known
            reason = f"{name} reads it, but CCL only does with `transfer_function: cobaya`"
            warn_unused((f"params.{p}", reason) for p in sorted(theirs) if self.uses_ccl)

    def _check_cosmology(self) -> None:
        self._check_not_dropped(DEFAULTS)
        self.calculator.check(self.input_names)
        present = self._present | ({"As"} if "sigma8" in self._present else set())
        for ours, others in _OTHER_NAMES.items():
            for other in present.intersection(others) if ours not in present else ():
                raise InputError(
                    f"params: CCL does not read {other}, so {ours} would stay at its default. Give "
                    f"{ours}, perhaps as a function of {other}, or use `transfer_function: cobaya`."
                )
        for name in present.intersection(_CURVATURES):
            if self._constants.get(name) != 0:
                raise InputError(
                    f"params: the Limber integrals assume a flat universe. Set {name} to 0."
                )

    def _check_not_dropped(self, names: Mapping[str, float]) -> None:
        for name in self._dropped & set(names):
            raise InputError(
                f"params.{name}: `drop: true` hides it, so the prediction would ignore it. Remove "
                "`drop`, or use `transfer_function: cobaya` if camb or classy is to read it."
            )
