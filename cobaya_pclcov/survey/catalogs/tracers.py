"""The tracers that are catalogues: their files, and the fields that those make on a geometry."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import gcd

import numpy as np

from ...common import InputError, log
from ...covariance import Sphere
from ...covariance.fields import Pair
from ...covariance.geometry.base import Geometry
from ...covariance.off_grid.galaxies import Counts, Shapes
from ...covariance.off_grid.other_pixels import Weights
from ...covariance.off_grid.point_sets import PointSet
from ...options.tracers import TracerOptions
from .catalog import Catalog

_APART = 0.05  # the share of galaxies, or of randoms, that may lie where the others are not
_SHARED_NOISE = 0.1  # the share of the noise that may come from randoms that two tracers have


class CatalogTracers:
    """Iterating gives every catalogue, randoms too.

    Attributes:
        data: By tracer.
    """

    def __init__(self, tracers: Mapping[str, TracerOptions]) -> None:
        self.data = {n: Catalog(t.catalog, t.signs) for n, t in tracers.items() if t.catalog}
        self._randoms = {n: Catalog(t.randoms, (1.0, 1.0)) for n, t in tracers.items() if t.randoms}

    def __iter__(self) -> Iterator[Catalog]:
        return iter([*self.data.values(), *self._randoms.values()])

    def __bool__(self) -> bool:
        return bool(self.data)

    def fields(
        self,
        geometry: Geometry,
        frame: str | None,
        mask: Callable[[str], Weights],
    ) -> dict[str, Shapes | Counts]:
        """`mask` gives that of a tracer that has one."""
        found: dict[str, Shapes | Counts] = {}
        shared: dict[str, PointSet] = {}
        for name, catalog in self.data.items():
            assert isinstance(geometry, Sphere)
            sky = frame, geometry.nside, geometry.lmax
            if "e1" in catalog.options.columns:
                found[name] = Shapes(catalog.points(*sky))
                if not found[name].coincidences.v:
                    raise catalog.options.section.error("e1", "it and e2 are 0. Check the columns.")
            elif name in self._randoms:
                points, randoms = catalog.points(*sky), self._randoms[name].points(*sky)
                if randoms.key == points.key:
                    raise InputError(f"tracers.{name}.randoms: they are its galaxies. Give others.")
                randoms = shared.setdefault(randoms.key, randoms)
                _warn_if_apart(name, points, randoms)
                found[name] = Counts(points, randoms)
            else:
                weights = mask(name)
                points = catalog.points(*sky, weights)
                _check_inside(name, 1 - points.cells.total((1, 0)) / catalog.total_weight)
                found[name] = Counts(points, weights)
        return found

    def check_independent(
        self, pairs: Iterable[Pair], fields: Mapping[str, Shapes | Counts]
    ) -> None:
        """Of the tracers whose spectra are fitted. `fields` are as that method gives them."""
        for a, b in pairs:
            one, other = fields.get(a), fields.get(b)
            if not (one and other and type(one) is type(other)):
                continue
            is_copy = np.array_equal(one.points.cells.sums[0], other.points.cells.sums[0])
            if is_copy or self.data[a].options.may_share_rows_with(self.data[b].options):
                log.warning(
                    "tracers.%s and tracers.%s may have galaxies in common. Their noise is taken "
                    "as independent, so those would bias their cross-spectrum and its errors. "
                    "Choose rows that differ with `select`.",
                    a,
                    b,
                )
            if isinstance(one, Counts) and isinstance(other, Counts) and one.mask is other.mask:
                share = np.sqrt(one.share_of_randoms * other.share_of_randoms)
                if share > _SHARED_NOISE:
                    log.warning(
                        "tracers.%s and tracers.%s have the same randoms, which make %.0f%% of "
                        "their noise. It is subtracted from their cross-spectrum, but the "
                        "covariance takes it as independent. Give more randoms, or others to "
                        "each.",
                        a,
                        b,
                        100 * share,
                    )


def _check_inside(name: str, lost: float) -> None:
    if lost > 1 - 1e-9:
        raise InputError(
            f"tracers.{name}.catalog: no galaxy lies in the mask. Check their systems."
        )
    if lost > 1e-9:
        (log.warning if lost > 0.01 else log.info)(
            "tracers.%s.catalog: %.2g%% of its weight lies outside the mask, and is left out.",
            name,
            100 * lost,
        )


def _warn_if_apart(name: str, galaxies: PointSet, randoms: PointSet) -> None:
    nside = gcd(galaxies.cells.nside, randoms.cells.nside)
    one, other = (p.cells.merged(nside // gcd(nside, 4)) for p in (galaxies, randoms))
    for these, those, what in ((one, other, "galaxies"), (other, one, "randoms")):
        alone = these.sums[0][~np.isin(these.pixels, those.pixels)].sum() / these.total((1, 0))
        if alone > _APART:
            log.warning(
                "tracers.%s: %.0f%% of the %s lie in parts of the sky that have none of the "
                "others, which reads as clustering. Give randoms with the footprint of the "
                "galaxies.",
                name,
                100 * alone,
                what,
            )
