"""The parts into which the checks split a data vector."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...common import Array
from ...spectra.tracers import TRACER_TYPES
from ...survey.spectra.selection import Selection
from ...survey.survey import Survey


class DataPart(NamedTuple):
    name: str
    points: Array
    pattern: Array
    """The relative change of the model at those points that its most likely fault would make."""
    fault: str
    """A word for the size of that change."""
    tracers: tuple[str, ...] = ()
    """That it is about, if not all that are in it."""


def parts_of(survey: Survey) -> Iterator[DataPart]:
    """Each tracer, each probe, and the lower and the upper half in ℓ of every spectrum."""
    selection = survey.selection
    pairs = [block.spectrum.pair for block in selection.blocks for _ in block.ells]

    def part(
        name: str, pattern: Array, fault: str = "amplitude", *tracers: str
    ) -> Iterator[DataPart]:
        if pattern.any():
            yield DataPart(name, np.flatnonzero(pattern), pattern[pattern != 0], fault, tracers)

    for name in survey.used_tracers:
        powers = np.array([pair.count(name) for pair in pairs], float)
        yield from part(name, powers, "amplitude", name)
    probes = [{survey.tracers[name].type for name in pair} for pair in pairs]
    for a, b in combinations_with_replacement(TRACER_TYPES, 2):
        yield from part(f"{a} × {b}", np.array([probe == {a, b} for probe in probes], float))
    ells = selection.ells + 0.5
    is_high = np.concatenate([block.ells > np.median(block.ells) for block in selection.blocks])
    yield from part("large scales", ~is_high * ells.min() / ells, "tilt")
    yield from part("small scales", is_high * ells / ells.max(), "tilt")


def by_spectrum(selection: Selection, points: Array, values: Array) -> list[tuple[str, Array]]:
    """Values at some points, under the labels of their spectra."""
    groups = ((s.label, values[np.isin(points, own)]) for s, own in selection.places())
    return [(label, own) for label, own in groups if len(own)]


def tracers_in(selection: Selection, points: Array) -> list[str]:
    pairs = (s.pair for s, own in selection.places() if np.isin(own, points).any())
    return list(dict.fromkeys(name for pair in pairs for name in pair))
