"""The option `corrections`, at the points of a data vector."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...common import Array, InputError, suggestion
from ...covariance.fields import Spectrum, components
from ...io.files import Source
from ...io.tables.formats import read_function
from ...options.corrections import Correction, amplitude_defaults
from ...spectra.parameters import NAMES
from ...spectra.tracers import Tracer, nuisance_defaults
from .selection import Block, Selection

_ROUNDING = 0.5, 1e-3  # a table's ℓ may be whole numbers, or have four digits


@dataclass(frozen=True, eq=False)
class Corrections:
    """The model's bandpowers become `factors` × bandpowers + `added`."""

    factors: Array
    constant: Array
    amplitudes: list[str]
    templates: Array
    """(n_points, n_amplitudes)."""

    def values(self, params: Mapping[str, float]) -> Array:
        """Of the amplitudes. One that `params` lacks is 0."""
        return np.array([params.get(name, 0.0) for name in self.amplitudes])

    def added(self, params: Mapping[str, float]) -> Array:
        if not self.amplitudes:
            return self.constant
        return self.constant + self.templates @ self.values(params)


def check_corrections(
    entries: Sequence[Correction], tracers: Mapping[str, Tracer], stored: Collection[str]
) -> None:
    """`stored` are the tracers of a file of spectra, of which some may be left out of the run."""
    taken = dict.fromkeys((*NAMES, "rdrag"), "a cosmological parameter")
    taken |= dict.fromkeys(nuisance_defaults(tracers.values()), "a parameter of the tracers")
    for entry in entries:
        if isinstance(entry.amplitude, str) and entry.amplitude in taken:
            raise InputError(
                f"{entry.name}.amplitude: {entry.amplitude} is {taken[entry.amplitude]}. Choose "
                "another name; under `params` it may be a function of that one."
            )
        for name in entry.pair:
            if name not in tracers and name not in stored:
                hint = suggestion(name, tracers)
                raise InputError(f"{entry.name}.tracers: there is no tracer '{name}'. {hint}")
        if entry.component and all(name in tracers for name in entry.pair):
            known = components(*(tracers[name].spin for name in entry.pair))
            if entry.component not in known and entry.component[::-1] not in known:
                raise InputError(
                    f"{entry.name}.component: {' × '.join(entry.pair)} has no {entry.component}. "
                    f"Choose from: {', '.join(known)}."
                )


def corrections_at(entries: list[Correction], selection: Selection) -> Corrections:
    size, names = len(selection), list(amplitude_defaults(entries))
    factors, constant, templates = np.ones(size), np.zeros(size), np.zeros((size, len(names)))
    for entry in entries:
        if entry.factor is not None:
            points, values = _on_points(entry.factor, _blocks(entry, selection, is_factor=True))
            factors[points] *= values
        if entry.add is not None:
            points, values = _on_points(entry.add, _blocks(entry, selection, is_factor=False))
            if isinstance(entry.amplitude, str):
                templates[points, names.index(entry.amplitude)] += values
            else:
                constant[points] += entry.amplitude * values
    return Corrections(factors, constant, names, templates)


def unused_corrections(
    entries: Sequence[Correction], selection: Selection
) -> Iterator[tuple[str, str]]:
    for entry in entries:
        if not _blocks(entry, selection, is_factor=entry.factor is not None):
            spectrum = " ".join(filter(None, (" × ".join(entry.pair), entry.component)))
            yield entry.name, f"{spectrum} is not fitted"


def _blocks(
    entry: Correction, selection: Selection, *, is_factor: bool
) -> list[tuple[Block, slice]]:
    """Without a `component`, a factor scales them all, and a sum goes to the E modes."""

    def is_meant(spectrum: Spectrum) -> bool:
        if sorted(spectrum.pair) != sorted(entry.pair):
            return False
        if not entry.component:
            return is_factor or "B" not in spectrum.component
        if spectrum.a == spectrum.b or "0" in spectrum.component:  # the order cannot matter
            return sorted(entry.component) == sorted(spectrum.component)
        return spectrum.component == entry.component[:: 1 if spectrum.pair == entry.pair else -1]

    return [(block, place) for block, place in selection if is_meant(block.spectrum)]


def _on_points(given: Source | float, blocks: Sequence[tuple[Block, slice]]) -> tuple[Array, Array]:
    """The places of these blocks' points in the data vector, and the values there."""
    points = np.array([i for _, place in blocks for i in range(place.start, place.stop)], int)
    if not (isinstance(given, Source) and blocks):
        return points, np.full(len(points), given if blocks else 0.0)
    ells = np.concatenate([block.ells for block, _ in blocks])
    known, values = read_function(given, implicit_x=True)
    slack = np.maximum(_ROUNDING[0], _ROUNDING[1] * ells) + 1e-6
    if np.any((ells < known[0] - slack) | (ells > known[-1] + slack)):
        raise given.error(
            f"covers ℓ = {known[0]:g} to {known[-1]:g}, but the fitted points of "
            f"{blocks[0][0].spectrum.label} lie at ℓ = {ells.min():g} to {ells.max():g}. Extend "
            "it, or cut those scales. It needs a column of ℓ, or else a row for each ℓ from 0."
        )
    return points, np.interp(ells, known, values)
