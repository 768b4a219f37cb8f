"""Between the points of a data vector and the `scale_cuts` that keep some of them."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...common import Array
from ...covariance.fields import Pair
from ...options.likelihood import Cut, Options
from .selection import Selection

_SAME_ELL = 1e-3


def bands_by_pair(selection: Selection) -> dict[Pair, list[Array]]:
    """The points of each pair that a cut cannot part, in rising ℓ."""
    parts, found = defaultdict(list), {}
    for spectrum, points in selection.places():
        parts[spectrum.pair].append(points)
    for pair, own in parts.items():
        points = np.concatenate(own)
        points = points[np.argsort(selection.ells[points], kind="stable")]
        gaps = np.diff(selection.ells[points]) > _SAME_ELL
        found[pair] = np.split(points, np.flatnonzero(gaps) + 1)
    return found


def scale_cuts_for(options: Options, selection: Selection, kept: Array) -> dict[str, Any]:
    """The option, with the cuts that it has, that keeps these points: a range of each pair."""
    cuts, ells = dict(options.pair_cuts), selection.ells
    for pair, bands in bands_by_pair(selection).items():
        inside = [index for index, band in enumerate(bands) if kept[band[0]]]
        limits: dict[str, float] = {} if inside else {"lmax": 0}
        if inside and inside[0] > 0:
            limits["lmin"] = _between(ells[bands[inside[0] - 1]], ells[bands[inside[0]]])
        if inside and inside[-1] < len(bands) - 1:
            limits["lmax"] = _between(ells[bands[inside[-1]]], ells[bands[inside[-1] + 1]])
        if limits:
            cuts[pair[::-1] if pair[::-1] in cuts else pair] = options.cut_for(*pair)._replace(
                **limits
            )
    pairs = [{"tracers": list(pair)} | _differing(cut, options.cut) for pair, cut in cuts.items()]
    return _differing(options.cut, Cut()) | ({"pairs": pairs} if pairs else {})


def _between(below: Array, above: Array) -> float:
    """About halfway, with few digits."""
    low, high = below.max(), above.min()
    rounded = (round(float(low + high) / 2, digits) for digits in range(6))
    return next(x for x in rounded if low + (high - low) / 5 < x < high - (high - low) / 5)


def _differing(cut: Cut, default: Cut) -> dict[str, Any]:
    fields = zip(Cut._fields, cut, default, strict=True)
    return {key: int(x) if x == round(x) else x for key, x, usual in fields if x != usual}
