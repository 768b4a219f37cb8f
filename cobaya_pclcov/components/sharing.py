"""Nuisance parameters that two likelihoods of a run share by name, and yet treat differently."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..common import log
from ..options.corrections import amplitude_defaults
from ..spectra.tracers import Curve, Tracer, nuisance_defaults
from ..survey.survey import Survey
from .names import Names

_SAME_NZ = 0.01  # in the cumulative distributions: one n(z), tabulated twice, differs by less


def warn_if_likelihoods_differ(surveys: Mapping[str, Survey], names: Names) -> None:
    for (a, first), (b, second) in combinations(surveys.items(), 2):
        for fault in _faults(first, second, names):
            log.warning("The likelihoods %s and %s %s", a, b, fault)


def warn_if_amplitudes_are_taken(surveys: Mapping[str, Survey], model: Any) -> None:
    """By a part of Cobaya's model to which the name means something else, as alpha to JLA."""
    amplitudes = {n: set(amplitude_defaults(s.options.corrections)) for n, s in surveys.items()}
    for name, part in (*model.theory.items(), *model.likelihood.items()):
        read = set(part.input_params or ()) - amplitudes.get(name, set())
        if taken := sorted(read & set().union(*amplitudes.values())):
            log.warning(
                "corrections: %s also reads %s. Rename the amplitude, unless they are the same.",
                name,
                " and ".join(taken),
            )


def _faults(first: Survey, second: Survey, names: Names) -> Iterator[str]:
    one, other = (
        nuisance_defaults([survey.tracers[name] for name in survey.used_tracers])
        | amplitude_defaults(survey.options.corrections)
        for survey in (first, second)
    )
    shared = [name for name in one if name in other]
    are_mocks = not (first.has_real_data or second.has_real_data)
    for name in shared:
        marginalized = [name in survey.options.marginalize for survey in (first, second)]
        if marginalized[0] != marginalized[1]:
            yield (
                f"share {name}, but one integrates over it and the other holds it at "
                f"{(other if marginalized[0] else one)[name]:g}. Sample it under `params` instead "
                "of marginalizing it, or rename a tracer if they are different galaxies."
            )
        elif one[name] != other[name] and name not in names.inputs:
            yield (
                f"hold {name} at {one[name]:g} and at {other[name]:g}. Give their tracers the same "
                "value, or rename one if they are different galaxies."
            )
        elif one[name] != other[name] and name in names.varied and are_mocks:
            at = first.options.fiducial.get(name, one[name])
            if at != (other_at := second.options.fiducial.get(name, other[name])):
                yield (
                    f"make their mock data at {name} = {at:g} and {other_at:g}, but fit one value. "
                    "Give them the same, or rename a tracer if they are different galaxies."
                )
    for name in first.used_tracers:
        given = [p for p in first.tracers[name].nuisance if p in shared and p in names.inputs]
        if not given or name not in second.used_tracers:
            continue
        if difference := _difference(first.tracers[name], second.tracers[name], given):
            yield (
                f"share {', '.join(given)}, but their tracers {name} differ in {difference}. "
                "Rename one if they are different galaxies."
            )
    evolves = {"eta_IA", "eta2_IA"} & set(shared) & set(names.inputs)
    if evolves and first.options.ia_pivot != second.options.ia_pivot:
        yield "share the amplitudes of alignments, but at different redshifts. Give one ia_pivot."


def _difference(one: Tracer, other: Tracer, given: list[str]) -> str | None:
    """The option by which the parameters in `given` mean something else to the two."""
    if one.is_aligned != other.is_aligned:
        return "type"
    if one.nz and other.nz:
        z = np.union1d(one.nz.edges, other.nz.edges)
        first, second = one.nz.cumulative(z), other.nz.cumulative(z)
        if np.abs(first / first[-1] - second / second[-1]).max() > _SAME_NZ:
            return "nz"
    if one.modes and other.modes:
        for name, *slopes in zip(
            one.mode_scales, one.modes.mean_slopes(), other.modes.mean_slopes(), strict=False
        ):
            if name in given and not np.isclose(
                slopes[0], slopes[1], rtol=0.05, atol=1e-3 / one.mode_scales[name]
            ):
                return "nz_modes"
    for option in ("bias", "magnification"):
        if f"{one.name}_{option}" in given:
            z = np.array([one.nz.mean if one.nz else 0])
            values = getattr(one, option), getattr(other, option)
            # The parameter replaces a number, but scales a curve.
            scales = [value(z)[0] if isinstance(value, Curve) else 1 for value in values]
            if not np.isclose(scales[0], scales[1], rtol=1e-3):
                return option
    return None
