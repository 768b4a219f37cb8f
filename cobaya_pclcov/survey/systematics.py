"""A map of systematics, as a tracer sees it: through its mask, or at its galaxies or randoms."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..common import Array, InputError
from ..covariance.estimator.projectors import PointProjector
from ..covariance.off_grid.base import Sums
from ..covariance.off_grid.point_sets import to_modes
from ..io.files import Source
from ..io.maps.formats import read_maps
from .catalogs.templates import RowTemplate, TemplateMap
from .survey import Survey

_REMOVED = 1e-2  # the share of a map's amplitude that deprojection may leave


class SeenMap(NamedTuple):
    given: Array
    """At the pixels or the rows that have `weights`, (components, n)."""
    weights: Array
    areas: Array | None
    to_modes: Callable[[Array], Array]
    """Of weighted values."""

    @property
    def spin(self) -> int:
        return 2 * (len(self.given) - 1)

    @property
    def varying(self) -> Array:
        """One of spin 0 has lost its mean."""
        return self.given - (0 if self.spin else np.average(self.given[0], weights=self.weights))

    def sums(self) -> Sums:
        return Sums(self.to_modes(self.weights * self.varying))

    def cleaned(self, templates: Iterable[Array]) -> Sums | None:
        """What deprojecting those leaves of it; None if it is among them."""
        projector = PointProjector(self.weights, len(self.given), templates, self.areas)
        left, with_mean = self.weights * self.varying, self.weights * self.given
        size = norm(left)
        projector.remove(left)
        projector.remove(with_mean)
        is_removed = min(norm(left), norm(with_mean)) < _REMOVED * size
        return None if is_removed else Sums(self.to_modes(left))


def seen_by(survey: Survey, name: str, sources: Sequence[Source]) -> SeenMap:
    """For shear, `sources` may hold a pair of maps."""
    size = survey.workspace.fields[name].size
    if len(sources) > size:
        raise sources[0].error(f"comes with too many others: {name} takes {size} at most.")
    count = 2 if size == 2 and (len(sources) == 2 or _holds_a_pair(sources[0])) else 1
    galaxies = survey.sky.catalogs.get(name)
    see = _at_rows if galaxies and galaxies.mask_points else _at_pixels
    seen = see(survey, name, sources, count)
    varying, given = (np.abs(x[:, seen.weights > 0]).max() for x in (seen.varying, seen.given))
    if varying <= 1e-10 * given:
        raise sources[0].error(
            "does not vary where the tracer has weight. Check the file and column."
        )
    return seen


def _at_rows(survey: Survey, name: str, sources: Sequence[Source], count: int) -> SeenMap:
    sky, points = survey.sky, survey.sky.catalogs[name].points_of(of_mask=True)
    places, weights, _ = points.whole
    stored = TemplateMap(sources, survey.tracer_options[name].of_maps, sky.frame_of_maps)
    if count == 1:
        given = stored.at(places, sky.frame, 1)
    else:
        reading = survey.observation.catalogs.data[name].reading(sky.frame)
        given = RowTemplate(reading, stored).read()
    return SeenMap(given, weights, None, lambda values: to_modes(places, values, points.lmax))


def _at_pixels(survey: Survey, name: str, sources: Sequence[Source], count: int) -> SeenMap:
    sky, field, spin = survey.sky, survey.workspace.fields[name], 2 * (count - 1)
    pixels, geometry = sky.pixels[name], survey.workspace.geometry
    given = pixels.maps(name, sources, count, may_be_coarse=name in sky.catalogs)

    def modes(values: Array) -> Array:
        if field.off_grid:
            return sky.weights(name).modes_of(values, geometry.lmax)
        return geometry.analysis(values, spin)

    weights = pixels.masks[name].reshape(-1)
    return SeenMap(given.reshape(count, -1), weights, pixels.geometry.relative_areas, modes)


def _holds_a_pair(source: Source) -> bool:
    try:
        return len(read_maps(source, 2)) == 2
    except InputError:
        return False
