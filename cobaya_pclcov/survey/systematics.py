"""A map of systematics, as a tracer sees it: through its mask, or at its galaxies or randoms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common import Array, InputError
from ..covariance import Sphere
from ..covariance.geometry import rotations
from ..covariance.off_grid.base import Sums
from ..covariance.off_grid.point_sets import PointSet, to_modes
from ..io import frames
from ..io.files import Source
from ..io.maps.formats import read_maps
from ..io.maps.healpix import HealpixMap
from .maps.shear_axes import to_our_convention
from .survey import Survey


class SeenMap(NamedTuple):
    spin: int
    sums: Sums
    """Of the map times the tracer's weights. One of spin 0 has lost its mean."""
    as_data: Array | Sums
    """What the estimator would be given if the tracer were this map."""
    with_mean: Array | Sums
    """The same as it is deprojected."""


def seen_by(survey: Survey, name: str, sources: Sequence[Source]) -> SeenMap:
    """For shear, `sources` may hold a pair of maps."""
    field, galaxies = survey.workspace.fields[name], survey.sky.catalogs.get(name)
    if len(sources) > field.size:
        raise sources[0].error(f"comes with too many others: {name} takes {field.size} at most.")
    count = 2 if field.spin and (len(sources) == 2 or _holds_a_pair(sources[0])) else 1
    spin = 2 * (count - 1)
    if galaxies and (points := galaxies.mask_points):
        places, weights, _ = points.whole
        values = _varying(sources[0], _at_points(survey, name, sources, count, points), weights)
        # Randoms are subtracted from the galaxies, and each would pair with itself.
        shared = [] if field.spin else [-(weights**2) @ values[0] / np.linalg.norm(weights)]
        sums = Sums(to_modes(places, weights * values, points.lmax), shared=np.array(shared))
        return SeenMap(spin, sums, *2 * [Sums(sums.coefficients)])
    pixels = survey.sky.pixels[name]
    weights = pixels.masks[name].reshape(-1)
    given = pixels.maps(name, sources, count).reshape(count, -1)
    maps = _varying(sources[0], given, weights)
    if field.off_grid:
        sums = Sums(survey.sky.weights(name).analysis(maps))
        return SeenMap(spin, sums, sums, sums)
    return SeenMap(
        spin, Sums(survey.workspace.geometry.analysis(maps * weights, spin)), maps, given
    )


def _holds_a_pair(source: Source) -> bool:
    try:
        return len(read_maps(source, 2)) == 2
    except InputError:
        return False


def _varying(source: Source, values: Array, weights: Array) -> Array:
    size = np.abs(values[:, weights > 0]).max()
    if len(values) == 1:
        values = values - np.average(values[0], weights=weights)
    if np.abs(values[:, weights > 0]).max() <= 1e-10 * size:
        raise source.error("does not vary where the tracer has weight. Check the file and column.")
    return values


def _at_points(
    survey: Survey, name: str, sources: Sequence[Source], count: int, points: PointSet
) -> Array:
    read = [(s, stored) for s in sources for stored in read_maps(s, count // len(sources))]
    places, rows = points.whole.places, []
    rotation = frames.rotation(read[0][1].frame, survey.sky.frame)
    own = rotations.moved(places, None if rotation is None else rotation.T)
    for source, stored in read:
        if not isinstance(stored, HealpixMap):
            raise source.error(f"is no HEALPix map, as the catalogue {name} needs. Reproject it.")
        total, found = stored.weighted_sums(stored.nside, np.ones(12 * stored.nside**2), 1)
        rows.append(Sphere(stored.nside).values_at(np.where(found, total, np.nan), own))
        if missing := np.count_nonzero(np.isnan(rows[-1])):
            raise source.error(
                f"is NaN or UNSEEN at {missing} points of {name}. Fill those pixels."
            )
    if count == 1:
        return np.array(rows)
    maps = to_our_convention(np.array(rows), survey.tracer_options[name].of_maps, *read[1], None)
    return maps if rotation is None else rotations.turned(maps, places, rotation)
