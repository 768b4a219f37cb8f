"""A run's parameters, as the interpolation sees them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common import InputError
from ..interpolation.space import Marginal, Space
from ..options.theory import unused_settings
from ..spectra.parameters import ALTERNATIVES, DEFAULTS, NAMES, SLOW, overridden
from .roles import Judge
from .run import Run

_TAIL = 8  # times the half-width of the middle 68%: where a prior with heavy tails is cut


def space_of(run: Run, judges: Sequence[Judge], prior: Any) -> Space:
    """The sampled parameters that reach the cosmology or these likelihoods, also through
    functions. `prior` is Cobaya's, with the external ones."""
    drives = run.parameterization.sampled_input_dependence()
    nuisance = {name: value for judge in judges for name, value in judge.nuisance.items()}
    starts = {name: run.default(name, {**DEFAULTS, **nuisance}) for name in run.sampled}
    pdfs = dict(zip(run.sampled, prior.pdf, strict=True))

    def drivers(names: Iterable[str]) -> list[str]:
        read = set(names) & set(run.input_names) - set(overridden(run.input_names))
        return [name for name in run.sampled if read & {name, *drives[name]}]

    unused = {name for name, _ in unused_settings(run.settings, run.input_names)}
    cosmological = drivers(name for name in NAMES if f"params.{name}" not in unused)
    others = [name for name in drivers(nuisance) if name not in cosmological]
    marginalized = {
        name: Marginal(-np.inf, np.inf, *gaussian, nuisance[name])
        for judge in judges
        for name, gaussian in judge.marginalized.items()
    }
    slow = drivers(SLOW)
    amplitudes = [name for name in drivers(ALTERNATIVES[0]) if name not in slow]
    shaped = [n for n in (*cosmological, *others) if pdfs[n].dist.name not in ("uniform", "norm")]

    def inputs(values: Mapping[str, float]) -> dict[str, float]:
        return run.inputs(starts | dict(values)) | {name: values[name] for name in marginalized}

    def log_prior(values: Mapping[str, float]) -> float:
        sampled = {name: values.get(name, start) for name, start in starts.items()}
        external = prior.logps_external(run.parameterization.to_input(sampled))
        return float(sum(external) + sum(pdfs[name].logpdf(values[name]) for name in shaped))

    return Space(
        {name: _marginal(name, pdfs[name], starts[name]) for name in cosmological},
        np.isin(cosmological, slow),
        cosmological.index(amplitudes[0]) if amplitudes else None,
        {name: _marginal(name, pdfs[name], starts[name]) for name in others} | marginalized,
        inputs,
        log_prior if shaped or prior.external else None,
    )


def _marginal(name: str, pdf: Any, start: float) -> Marginal:
    middle, reach = pdf.median(), _TAIL * np.ptp(pdf.interval(0.68)) / 2
    tails = np.clip(pdf.interval(1 - 1e-6), middle - reach, middle + reach)
    low, high = np.where(np.isfinite(pdf.support()), pdf.support(), tails)
    if not high - low > 1e-12 * abs(middle):
        raise InputError(f"params.{name}: its prior has no width. Give it a fixed value instead.")
    return Marginal(low, high, middle, pdf.std() if pdf.dist.name == "norm" else np.inf, start)
