"""Randoms that two tracers have in common, whatever their files, weights and cuts."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from ...common import log
from ...covariance.off_grid.close_pairs import ClosePairs
from ...covariance.off_grid.galaxies import Counts

_NOTICEABLE = 0.1  # of the noise


def shared_noise(counts: Mapping[str, Counts], pairs: ClosePairs) -> dict[str, dict[str, float]]:
    """By tracer and other tracer, the flat power that those randoms give their cross-spectrum.

    All of `counts` have randoms, which `pairs` cover.
    """
    found: dict[str, dict[str, float]] = {name: {} for name in counts}
    for (a, one), (b, other) in combinations(counts.items(), 2):
        assert one.mask_points
        assert other.mask_points
        if one.mask is other.mask:  # `Sums` carry their noise, and `CatalogTracers` warns of it
            continue
        if not (products := pairs.coinciding(one.mask_points.key, other.mask_points.key)):
            continue
        found[a][b] = found[b][a] = products / (4 * np.pi)
        report_shared_randoms(a, b, products / np.sqrt(one.coincidences.v * other.coincidences.v))
    return found


def report_shared_randoms(a: str, b: str, share: float) -> None:
    """`share` is that of their noise."""
    message = (
        "tracers.%s and tracers.%s have some or all of the same randoms, which make %.0f%% of "
        "their noise. It is subtracted from their cross-spectrum, but the covariance takes it as "
        "independent."
    )
    if share > _NOTICEABLE:
        log.warning(message + " Give more randoms, or others to each.", a, b, 100 * share)
    else:
        log.info(message, a, b, 100 * share)
