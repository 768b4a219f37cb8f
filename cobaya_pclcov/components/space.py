"""A run's parameters, as the interpolation sees them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..interpolation.space import Marginal, Space
from ..options.theory import unused_settings
from ..spectra.parameters import DEFAULTS, NAMES, SLOW, overridden
from .roles import Judge
from .run import Run


def space_of(run: Run, judges: Sequence[Judge]) -> Space:
    """The sampled parameters that reach the cosmology or these likelihoods, also through
    functions."""
    drives = run.parameterization.sampled_input_dependence()
    nuisance = {name: value for judge in judges for name, value in judge.nuisance.items()}
    starts = {name: run.default(name, {**DEFAULTS, **nuisance}) for name in run.sampled}

    def drivers(names: Iterable[str]) -> list[str]:
        read = set(names) & set(run.input_names) - set(overridden(run.input_names))
        return [name for name in run.sampled if read & {name, *drives[name]}]

    def marginal(name: str) -> Marginal:
        pdf = run.prior.pdf[run.sampled.index(name)]
        low, high = np.where(np.isfinite(pdf.support()), pdf.support(), pdf.interval(1 - 1e-6))
        return Marginal(low, high, pdf.mean(), pdf.std(), starts[name])

    def inputs(values: Mapping[str, float]) -> dict[str, float]:
        return run.inputs(starts | dict(values)) | {n: values[n] for n in marginalized}

    unread = {
        name.removeprefix("params.")
        for name, _ in unused_settings(run.settings, run.input_names)
        if name.startswith("params.")
    }
    cosmological = {name: marginal(name) for name in drivers(set(NAMES) - unread)}
    marginalized = {
        name: Marginal(-np.inf, np.inf, *prior, nuisance[name])
        for judge in judges
        for name, prior in judge.marginalized.items()
    }
    others = {name: marginal(name) for name in drivers(nuisance) if name not in cosmological}
    is_slow = np.isin(list(cosmological), drivers(SLOW))
    return Space(cosmological, is_slow, others | marginalized, inputs)
