"""The `params` and `theory` blocks of a Cobaya run: its fiducial point and its cosmology."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from cobaya.model import get_model
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior

from ..common import InputError, log, suggestion
from ..io.cache import Entry
from ..options.theory import theory_settings
from ..spectra.cosmology import DEFAULTS, Calculator
from ..spectra.interpolation import Box
from ..spectra.tables import Grid, Tables
from .roles import REQUIREMENT, TablesSupplier, blocks_of

# Parameters that would silently do nothing unless the one that CCL reads is given as well.
_OTHER_NAMES = {
    "ombh2": "omegab",
    "omch2": "omegam",
    "cosmomc_theta": "H0",
    "h": "H0",
    "logA": "As",
}


class Run:
    def __init__(self, info: Mapping[str, Any]) -> None:
        """`info` is Cobaya's input, with the defaults filled in."""
        self._info = info
        self._parameters = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
        self.prior = Prior(self._parameters)
        self.sampled = list(self._parameters.sampled_params())
        self.labels = {name: self._parameters.labels()[name] for name in self.sampled}
        self._dropped = self._parameters.dropped_param_set()
        self.input_names = [p for p in self._parameters.input_params() if p not in self._dropped]
        theories = blocks_of(info, "theory", TablesSupplier)
        self.settings = theory_settings(next(iter(theories.values()), {}))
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
            return self._tables_from_cobaya(sampled, grid)
        params = {name: float(inputs[name]) for name in DEFAULTS if name in inputs}
        entry = Entry("cosmology", self.calculator.key, params, grid)
        if (stored := entry.load()) is None:
            entry.save(stored := {"logs": self.calculator.tables(params, grid).to_logs()})
        return Tables.from_logs(stored["logs"], grid)

    def _tables_from_cobaya(self, sampled: Mapping[str, float], grid: Grid) -> Tables:
        """From a model of the theories alone: the run's own cannot be evaluated while it starts."""
        assigned = ("input_params", "output_params")
        theories = {
            n: {k: v for k, v in o.items() if k not in assigned}
            for n, o in self._info["theory"].items()
        }
        given = {
            *self._parameters.input_params(),
            *self.sampled,
            *self._parameters.constant_params(),
        }
        params = {name: info for name, info in self._info["params"].items() if name in given}
        info: Any = {"params": params, "theory": theories, "likelihood": {"one": None}}
        model = get_model(info, packages_path=self._info.get("packages_path"), stop_at_error=True)
        model.add_requirements({REQUIREMENT: {"n_z": grid.n_z, "n_ell": grid.n_ell}})
        model.loglikes(dict(sampled), return_derived=False)
        return model.provider.get_limber_tables()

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

    def _check_cosmology(self) -> None:
        self._check_not_dropped(DEFAULTS)
        self.calculator.check(self.input_names)
        present = {*self.sampled, *self._parameters.input_params()}
        for other, ours in _OTHER_NAMES.items():
            if (
                other in present
                and ours not in present
                and not (ours == "As" and "sigma8" in present)
            ):
                raise InputError(
                    f"params: CCL does not read {other}, so {ours} would stay at its default. Give "
                    f"{ours}, perhaps as a function of {other}, or use `transfer_function: cobaya`."
                )
        if "omk" in present and self._parameters.constant_params().get("omk") != 0:
            raise InputError("params: the Limber integrals assume a flat universe. Set omk to 0.")

    def _check_not_dropped(self, names: Mapping[str, float]) -> None:
        for name in self._dropped & set(names):
            raise InputError(
                f"params.{name}: `drop: true` hides it, so the prediction would ignore it. Remove "
                "`drop`, or use `transfer_function: cobaya` if camb or classy is to read it."
            )
