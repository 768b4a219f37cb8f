"""The tracers that are catalogues: their files, and the fields that those make on a geometry."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...common import InputError, log
from ...covariance import Sphere
from ...covariance.geometry.base import Geometry
from ...covariance.off_grid.galaxies import Counts, Shapes
from ...covariance.off_grid.other_pixels import Weights
from ...covariance.off_grid.point_sets import PointSet
from ...logs import note
from ...options.tracers import TracerOptions
from .catalog import Catalog
from .coverage import share_without_galaxies, share_without_randoms
from .templates import RowTemplate, TemplateMap

_OUTSIDE = 0.01  # the share of the galaxies that a mask may drop without a warning
_CUT = 0.2  # the share of the sky that a mask must leave out, for galaxies to show where it lies
_NOTICEABLE = 0.1  # σ of a spectrum of noise, by which repeated rows may move it


class CatalogTracers:
    """Iterating gives every catalogue, randoms too.

    Attributes:
        data: By tracer.
        randoms: Likewise.
    """

    def __init__(self, tracers: Mapping[str, TracerOptions]) -> None:
        self._tracers = tracers
        self.data = {n: Catalog(t.catalog, t.signs) for n, t in tracers.items() if t.catalog}
        self.randoms = {n: Catalog(t.randoms, (1.0, 1.0)) for n, t in tracers.items() if t.randoms}

    def __iter__(self) -> Iterator[Catalog]:
        return iter([*self.data.values(), *self.randoms.values()])

    def __bool__(self) -> bool:
        return bool(self.data)

    def fields(
        self,
        geometry: Geometry,
        frame: str | None,
        mask: Callable[[str], Weights],
        templates: Mapping[str, Sequence[RowTemplate]],
    ) -> dict[str, Shapes | Counts]:
        """`mask` gives that of a tracer that has one."""
        found: dict[str, Shapes | Counts] = {}
        shared: dict[str, PointSet] = {}
        for name, catalog in self.data.items():
            assert isinstance(geometry, Sphere)
            sky = frame, geometry.nside, geometry.lmax
            if "e1" in catalog.options.columns:
                found[name] = Shapes(catalog.points(*sky, templates=templates[name]))
                if not found[name].coincidences.v:
                    raise catalog.options.section.error("e1", "it and e2 are 0. Check the columns.")
                _warn_if_repeated(catalog, found[name].points, 1.0)
            elif name in self.randoms:
                points, randoms = catalog.points(*sky), self.randoms[name].points(*sky)
                if randoms.key == points.key:
                    raise InputError(f"tracers.{name}.randoms: they are its galaxies. Give others.")
                randoms = shared.setdefault(randoms.key, randoms)
                _warn_if_apart(name, points, randoms)
                found[name] = counts = Counts(points, randoms)
                _warn_if_repeated(catalog, points, 1 - counts.share_of_randoms)
                _warn_if_repeated(self.randoms[name], points, counts.share_of_randoms)
            else:
                weights = mask(name)
                points = catalog.points(*sky, weights)
                _check_inside(name, _share_left_out(catalog, points))
                _warn_if_empty(name, points, weights)
                _warn_if_repeated(catalog, points, 1.0)
                found[name] = Counts(points, weights)
        return found

    def fitting_their_masks(self, fields: Mapping[str, Shapes | Counts]) -> list[str]:
        """The tracers whose galaxies show that the mask is in the right coordinate system: they
        keep to its outline, or it is the same in any system."""
        names = []
        for name, field in fields.items():
            if isinstance(field.mask, Weights):
                values = field.mask.stand_in
                is_kept = _share_left_out(self.data[name], field.points) < _OUTSIDE
                if (is_kept and np.mean(values == 0) > _CUT) or np.ptp(values) == 0:
                    names.append(name)
        return names

    def templates(self, name: str, frame: str | None, of_maps: str | None) -> list[RowTemplate]:
        """At its sources or its randoms, in the system `frame`. `of_maps` is that of the maps that
        state none."""
        tracer = self._tracers[name]
        if tracer.mask or not tracer.n_templates:
            return []
        reading = self.randoms.get(name, self.data[name]).reading(frame)
        maps = [TemplateMap(sources, tracer.of_maps, of_maps) for sources in tracer.templates]
        return [RowTemplate(reading, given) for given in maps + tracer.template_columns]


def _share_left_out(catalog: Catalog, points: PointSet) -> float:
    return 1 - points.cells.total((1, 0)) / catalog.total_weight


def _check_inside(name: str, lost: float) -> None:
    if lost > 1 - 1e-9:
        raise InputError(
            f"tracers.{name}.catalog: no galaxy lies in the mask. Check their coordinate systems."
        )
    message = "tracers.%s.catalog: %.3g%% of its weight lies outside the mask, and is left out."
    if lost > _OUTSIDE:
        remedy = " Check their coordinate systems, and that the n(z) is that of the rest."
        log.warning(message + remedy, name, 100 * lost)
    elif lost > 1e-9:
        note(
            "Left out, as outside the mask",
            f"{name} {100 * lost:.3g}%",
            message % (name, 100 * lost),
        )


def _warn_if_empty(name: str, galaxies: PointSet, mask: Weights) -> None:
    if share := share_without_galaxies(galaxies.cells, mask.stand_in):
        log.warning(
            "tracers.%s: at least %.2g%% of its mask lies in parts of the sky that have no "
            "galaxies, which reads as clustering. Set the mask to 0 there; or check for missing "
            "files, for cuts in `select`, and the coordinate systems.",
            name,
            100 * share,
        )


def _warn_if_apart(name: str, galaxies: PointSet, randoms: PointSet) -> None:
    for what, find in (("galaxies", share_without_randoms), ("randoms", share_without_galaxies)):
        if share := find(galaxies.cells, randoms.cells):
            log.warning(
                "tracers.%s: at least %.2g%% of the %s lie in parts of the sky that have none of "
                "the others, which reads as clustering. Give randoms with the footprint of the "
                "galaxies: the same cuts, and the right coordinate system.",
                name,
                100 * share,
                what,
            )


def _warn_if_repeated(catalog: Catalog, galaxies: PointSet, share_of_noise: float) -> None:
    repeated = catalog.sample.repeated()
    if not _moves_noise(repeated * share_of_noise, galaxies):
        return
    remedy = "List each once: trim overlapping tiles, or keep the primary rows with `select`."
    by_content: dict[str, Path] = {}
    for source in catalog.options.sources:
        if (first := by_content.setdefault(source.digest, source.path)) != source.path:
            remedy = f"'{source.path}' is a copy of '{first}': narrow the pattern in `file`."
    log.warning(
        "%s: rows are listed twice, at places that coincide far more often than rounding would "
        "make them. That adds about %.3g%% to their noise, which is taken for signal. %s",
        catalog.options.section.name,
        100 * repeated,
        remedy,
    )


def _moves_noise(excess: float, points: PointSet) -> bool:
    """Whether that share of the noise stands out of its scatter, over all the modes measured."""
    sky_fraction = len(points.cells.pixels) / (12 * points.cells.nside**2)
    return bool(excess * points.lmax * np.sqrt(sky_fraction / 2) > _NOTICEABLE)
