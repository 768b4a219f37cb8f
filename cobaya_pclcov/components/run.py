"""The `params` and `theory` blocks of a Cobaya run: its fiducial point and its cosmology."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior
from cobaya.theories.cosmo import BoltzmannBase

from ..common import InputError, log, suggestion, warn_unused
from ..interpolation.space import Prior as Summary
from ..interpolation.space import Space
from ..io.cache import Entry
from ..options.theory import theory_settings, unused_settings, with_implied_version
from ..spectra import parameters
from ..spectra.cosmology import Calculator
from ..spectra.parameters import DEFAULTS, FEEDBACK, NAMES, overridden
from ..spectra.settings import FITTING_FORMULAE
from ..spectra.tables import Grid, Tables
from .names import Names, check_amplitude
from .roles import Judge, TablesSupplier, TablesUser, blocks_of
from .side_model import tables_from_theories


class Run:
    def __init__(self, info: Mapping[str, Any]) -> None:
        """`info` is Cobaya's input, with the defaults filled in."""
        self._info = info
        self._nuisance: list[str] = []
        self._parameters = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
        self.prior = Prior(self._parameters)
        self.sampled = list(self._parameters.sampled_params())
        self.labels = {name: self._parameters.labels()[name] for name in self.sampled}
        self.names = Names(self._parameters)
        self.input_names, self.varied = self.names.inputs, self.names.varied
        theories = blocks_of(info, "theory", TablesSupplier)
        self.settings = with_implied_version(
            theory_settings(next(iter(theories.values()), {})), self.input_names
        )
        self.uses_ccl = self.settings.transfer_function != "cobaya"
        self.calculator = Calculator(self.settings)
        if self.uses_ccl:
            self.names.check_cosmology(self.settings)

    def inputs(self, sampled: Mapping[str, float]) -> dict[str, float]:
        """What the components are given at a point."""
        values = self._parameters.to_input({name: sampled[name] for name in self.sampled})
        return {name: values[name] for name in self.input_names}

    def fiducial(
        self,
        given: Mapping[str, float],
        nuisance: Mapping[str, float],
        marginalized: Mapping[str, float],
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The fiducial values of the sampled parameters, and of those that the model reads.

        `nuisance` holds the defaults of a likelihood's parameters, and `marginalized` the means
        of those that it integrates over.
        """
        self.names.check_not_dropped(nuisance)
        self._check_marginalized(marginalized, nuisance)
        self._nuisance = list(nuisance)
        feedback = {k: v for k, v in self.settings.camb.items() if k in FEEDBACK}
        defaults = {**DEFAULTS, **feedback, **nuisance}
        sampled = {name: given.get(name, self._default(name, defaults)) for name in self.sampled}
        inputs = self.inputs(sampled) | {n: given.get(n, mean) for n, mean in marginalized.items()}
        fixed = parameters.complete(inputs) if self.uses_ccl else {}
        if self.uses_ccl and not set(parameters.ALTERNATIVES[0]) & set(inputs):
            fixed["As"] = DEFAULTS["As"]
        known = {**fixed, **nuisance}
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
            check_amplitude(inputs, self.settings)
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
            return tables_from_theories(
                self._info, self.names.present, self._nuisance, sampled, grid
            )
        params = parameters.complete(inputs)
        entry = Entry("cosmology", self.calculator.key_on(grid), params)
        if (stored := entry.load()) is None:
            entry.save(stored := {"vector": self.calculator.tables(params, grid).to_vector()})
        return Tables.from_vector(stored["vector"], grid)

    def space(self, judges: Sequence[Judge]) -> Space:
        """The sampled parameters that reach the cosmology or these likelihoods, also through
        functions."""
        drives = self._parameters.sampled_input_dependence()
        nuisance = {name: value for judge in judges for name, value in judge.nuisance.items()}
        starts = {name: self._default(name, {**DEFAULTS, **nuisance}) for name in self.sampled}

        def drivers(names: Iterable[str]) -> list[str]:
            read = set(names) & set(self.input_names) - set(overridden(self.input_names))
            return [name for name in self.sampled if read & {name, *drives[name]}]

        def summary(name: str) -> Summary:
            pdf = self.prior.pdf[self.sampled.index(name)]
            low, high = np.where(np.isfinite(pdf.support()), pdf.support(), pdf.interval(1 - 1e-6))
            return Summary(low, high, pdf.mean(), pdf.std(), starts[name])

        def inputs(values: Mapping[str, float]) -> dict[str, float]:
            return self.inputs(starts | dict(values)) | {n: values[n] for n in marginalized}

        unread = {name for name, _ in self._unread_feedback()}
        cosmological = {name: summary(name) for name in drivers(set(NAMES) - unread)}
        marginalized = {
            name: Summary(-np.inf, np.inf, *prior, nuisance[name])
            for judge in judges
            for name, prior in judge.marginalized.items()
        }
        others = {name: summary(name) for name in drivers(nuisance) if name not in cosmological}
        is_slow = np.isin(list(cosmological), drivers(parameters.SLOW))
        return Space(cosmological, is_slow, others | marginalized, inputs)

    def _unread_feedback(self) -> list[tuple[str, str]]:
        unused = unused_settings(self.settings, self.input_names)
        return [(name[7:], reason) for name, reason in unused if name.startswith("params.")]

    def check_all_used(self, known: list[str]) -> None:
        """Raise for a parameter that nothing reads, as Cobaya does when it builds a model."""
        for name in self.input_names:
            if name not in known and name not in self.names.needed and not self._info.get("prior"):
                raise InputError(f"params.{name}: nothing uses it. {suggestion(name, known)}")

    def warn_if_unused(self, grid: Grid) -> None:
        """Of the theory's options and parameters that do not reach the spectra on this grid."""
        settings, code, moved = self.settings, self.settings.transfer_function, self.names.moved
        warn_unused(unused_settings(settings, moved))
        if self.uses_ccl:
            warn_unused(self.names.unread(blocks_of(self._info, "theory", BoltzmannBase)))
        k_max, needed = settings.k_max(grid), settings.k_needed(grid)
        if code in ("boltzmann_camb", "cobaya") and k_max < 0.8 * needed:
            log.warning(
                "camb.kmax is %g / Mpc, but the fitted scales draw on wavenumbers up to about "
                "%.0f, where the power spectrum is only extrapolated. Raise it, or cut the scales.",
                k_max,
                needed,
            )
        if code in FITTING_FORMULAE and "mnu" in moved:
            log.warning("With %s, mnu changes the expansion but not the shape of P(k).", code)

    def _check_marginalized(self, names: Iterable[str], nuisance: Mapping[str, float]) -> None:
        blocks = blocks_of(self._info, "likelihood", TablesUser).values()
        for name in names:
            if name not in nuisance:
                hint = suggestion(name, nuisance)
                raise InputError(f"marginalize.{name}: it is no nuisance parameter. {hint}")
            if name in self.names.present:
                raise InputError(f"marginalize.{name}: it is under `params` too. Remove one.")
            if sum(name in (block.get("marginalize") or ()) for block in blocks) > 1:
                raise InputError(
                    f"marginalize.{name}: two likelihoods share it, and each would integrate over "
                    "it alone. Sample it under `params`."
                )
