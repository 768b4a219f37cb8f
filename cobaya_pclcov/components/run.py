"""The `params` and `theory` blocks of a Cobaya run: its fiducial point and its cosmology."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior
from cobaya.theories.cosmo import BoltzmannBase
from scipy.stats import norm

from ..analysis.parameters import Parameters, Values
from ..common import Array, InputError, log, shortened, suggestion, warn_unused
from ..io.cache import cached
from ..options.theory import theory_settings, unused_settings, with_implied_version
from ..spectra.cosmology import Calculator, Tabulation
from ..spectra.parameters import ALTERNATIVES, DEFAULTS, complete
from ..spectra.settings import FITTING_FORMULAE
from ..spectra.tables import Grid, Tables
from ..survey.survey import Survey
from .hidden_point import Shifter
from .levers import Levers
from .names import Names, check_amplitude
from .priors import prior_allows
from .roles import BEST, TablesSupplier, TablesUser, blocks_of
from .side_model import tables_from_theories

_CAMB_FEEDBACK = {"HMCode_logT_AGN": 7.8, "HMCode_A_baryon": 3.13, "HMCode_eta_baryon": 0.603}


class Run:
    def __init__(self, info: Mapping[str, Any]) -> None:
        """`info` is Cobaya's input, with the defaults filled in."""
        self._info = info
        self.parameterization = Parameterization(
            info.get("params") or {}, ignore_unused_sampled=True
        )
        self.prior = Prior(self.parameterization)
        self.sampled = list(self.parameterization.sampled_params())
        self.labels = {name: self.parameterization.labels()[name] for name in self.sampled}
        self.names = Names(self.parameterization)
        self.input_names, self.varied = self.names.inputs, self.names.varied
        theories = blocks_of(info, "theory", TablesSupplier)
        settings = theory_settings(next(iter(theories.values()), {}))
        settings = with_implied_version(settings, self.input_names)
        self.settings = replace(settings, varies_mass="mnu" in self.varied)
        self.uses_ccl = self.settings.transfer_function != "cobaya"
        self.calculator = Calculator(self.settings)
        if self.uses_ccl:
            self.names.check_cosmology(self.settings)

    def inputs(self, sampled: Mapping[str, float]) -> dict[str, float]:
        """What the components are given at a point."""
        values = self.parameterization.to_input({name: sampled[name] for name in self.sampled})
        return {name: values[name] for name in self.input_names}

    def parameters(self, survey: Survey) -> Parameters:
        nuisance = survey.nuisance
        marginalized = {name: prior.mean for name, prior in survey.options.marginalize.items()}

        sampled, inputs = self._fiducial(survey.options.fiducial, nuisance, marginalized)
        return Parameters(
            sampled,
            inputs,
            self.input_names,
            self.varied,
            self.names.curvatures,
            self.inputs,
            partial(self._tables, survey, self._info),
            lambda *arguments: self._shifter(survey, sampled, inputs).prediction(*arguments),
        )

    def _tables(
        self,
        survey: Survey,
        info: Mapping[str, Any],
        sampled: Values,
        inputs: Values,
        may_cache: bool = True,
    ) -> Tables:
        """By direct calculation, never by interpolation."""
        if not self.uses_ccl:  # making a Cobaya model takes all ranks
            present = self.names.present
            return tables_from_theories(info, present, survey.nuisance, sampled, survey.grid)
        arguments = self.calculator.tabulation(survey.grid), complete(inputs)
        job = partial(cached, _cosmology) if may_cache else _cosmology
        stored = survey.workers.once(lambda: job(*arguments))
        return Tables.from_vector(stored["vector"], survey.grid)

    def _shifter(self, survey: Survey, sampled: Values, inputs: Values) -> Shifter:
        defaults = complete(inputs) if self.uses_ccl else {}
        levers = Levers(self._info.get("params") or {}, sampled, {**defaults, **inputs})

        def tables(changes: Values, may_cache: bool) -> Tables:
            info = {**self._info, "params": levers.params_at(changes)}
            point = levers.sampled_at(changes), levers.inputs_at(changes)
            return survey.workers.agree(self._tables(survey, info, *point, may_cache))

        priors = dict(zip(self.sampled, self.prior.pdf, strict=True))
        for name, (mean, sigma) in survey.options.marginalize.items():
            priors[name] = norm(mean, sigma) if np.isfinite(sigma) else None
        return Shifter(levers, tables, priors, self.settings)

    def _fiducial(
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
        defaults = {**DEFAULTS, **nuisance}
        sampled = {name: given.get(name, self.default(name, defaults)) for name in self.sampled}
        inputs = self.inputs(sampled) | {n: given.get(n, mean) for n, mean in marginalized.items()}
        fixed = complete(inputs) if self.uses_ccl else {}
        if self.uses_ccl and not set(ALTERNATIVES[0]) & set(inputs):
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

    def default(self, name: str, defaults: Mapping[str, float]) -> float:
        """Ours if the prior allows it; else the centre of `ref`, or of the prior."""
        index = self.sampled.index(name)
        prior, ref = self.prior.pdf[index], self.prior.ref_pdf[index]
        feedback = {k: self.settings.camb.get(k, value) for k, value in _CAMB_FEEDBACK.items()}
        ours = {**feedback, **defaults}.get(name)
        if ours is not None and prior_allows(prior, ours):
            return ours
        if hasattr(ref, "median"):
            return float(ref.median())
        return float(prior.median() if np.isnan(ref) else ref)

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
        if stale := [name + BEST for name in names if name + BEST in self.names.stored]:
            log.warning(
                "post copies the chain's values of %s. For those of this likelihood, list them "
                "under the `params` of both `remove` and `add`.",
                shortened(stale),
            )


def _cosmology(tabulation: Tabulation, params: Mapping[str, float]) -> dict[str, Array]:
    return {"vector": tabulation.vector(params)}
