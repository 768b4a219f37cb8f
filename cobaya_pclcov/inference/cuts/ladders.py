"""Which bands of a pair may leave its range, and which may join it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common import Array

Ladder = Sequence[Array]
"""The points of one pair in each of its bands, from the largest scales to the smallest."""

_CLEAN = 1e-12  # the χ² of a point that the contaminant leaves alone


def ends(ladder: Ladder, kept: Array, loudness: Array) -> Iterator[tuple[Array, Array]]:
    """The kept points of a pair from either end, and how many of them may go together.

    Only points that the contaminant reaches may: cutting others would just hide it. Large scales
    go only if it is louder there than in the rest of their pair. `loudness` is its χ² in each
    point alone.
    """
    bands = [band for band in ladder if kept[band[0]]]
    for from_top in (True, False) if bands else ():
        ordered = bands[::-1] if from_top else bands
        points, counts = np.concatenate(ordered), np.cumsum([len(band) for band in ordered])
        means = np.cumsum(loudness[points])[counts - 1] / counts
        if (may_go := means > max(_CLEAN, 0 if from_top else means[-1])).any():
            yield points, counts[may_go]


def neighbours(ladder: Ladder, kept: Array) -> list[Array]:
    """The bands beside a pair's range; if it has none, those at its ends."""
    inside = [index for index, band in enumerate(ladder) if kept[band[0]]]
    places = {inside[0] - 1, inside[-1] + 1} if inside else {0, len(ladder) - 1}
    return [ladder[index] for index in sorted(places) if 0 <= index < len(ladder)]
