"""Templates at the rows of a catalogue, from its columns or from maps; and shapes without them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import ducc0
import numpy as np

from ...common import Array, digest
from ...covariance.estimator.projectors import PointProjector
from ...covariance.geometry import rotations
from ...covariance.off_grid.point_sets import Rows, all_rows
from ...io import frames
from ...io.catalogs.columns import Column
from ...io.files import Source
from ...io.maps.healpix import HealpixMap, is_missing
from ...options.tracers import MapOptions
from ...parallel.resources import check_memory
from ...parallel.workers import thread_count
from ..maps.pixels import read_components, warn_of_marks
from ..maps.shear_axes import to_our_convention
from .reading import Reading, places_of
from .rows import selected_rows


@dataclass(frozen=True, eq=False)
class TemplateMap:
    sources: Sequence[Source]
    options: MapOptions
    frame: str | None
    """Its coordinate system, unless its files state one."""

    def at(self, places: Array, frame: str | None, count: int) -> Array:
        """The values of its pixels at places in the system `frame`, (count, n)."""
        read = read_components(self.sources, count, self.frame)
        rotation = frames.rotation(frame, read[0][1].frame or self.frame)
        there = rotations.moved(places, rotation)
        values = np.array([_sampled(source, stored, there) for source, stored in read])
        if count == 1:
            return values
        values = to_our_convention(values, self.options, *read[1], None)
        return values if rotation is None else rotations.turned(values, places, rotation.T)


def _sampled(source: Source, stored: object, places: Array) -> Array:
    if not isinstance(stored, HealpixMap):
        raise source.error(
            "is no HEALPix map, which a template of sources or randoms must be. Reproject it, or "
            "give its values at the rows as {columns: ...}."
        )
    base = ducc0.healpix.Healpix_Base(stored.nside, "NEST" if stored.nested else "RING")
    wanted, index = np.unique(base.ang2pix(places, thread_count()), return_inverse=True)
    found = np.full(len(wanted), np.nan)
    for pixels, values in stored.chunks():
        place = np.minimum(np.searchsorted(wanted, pixels), len(wanted) - 1)
        is_wanted = wanted[place] == pixels
        found[place[is_wanted]] = values[is_wanted]
    if count := np.count_nonzero((is_missing(found) | np.isinf(found))[index]):
        raise source.error(
            f"is NaN, infinite or UNSEEN at {count} rows of the catalogue. Fill those pixels, or "
            "leave the rows out; and check the coordinate systems."
        )
    warn_of_marks(source, found)
    return found[index]


@dataclass(frozen=True, eq=False)
class RowTemplate:
    """One of shear is calibrated as the shapes are, which hold a multiple of it."""

    reading: Reading
    given: tuple[Column, ...] | TemplateMap

    @property
    def key(self) -> str:
        """Simulation sets store it."""
        if not isinstance(given := self.given, TemplateMap):
            return digest(given)
        files = [[s.digest, s.column, s.hdu, s.ordering, s.frame] for s in given.sources]
        return digest(files, given.frame, given.options.signs_given)

    def read(self) -> Array:
        """(components, n_rows), in the order and the system of the reading."""
        options, given, scale = self.reading.options, self.given, self.reading.scale
        columns = () if isinstance(given, TemplateMap) else given
        named = {f"templates.{index}": column for index, column in enumerate(columns)}
        keys = "ra", "dec", "weight", *named
        chunks = [{k: c[k] for k in keys} for c in selected_rows(options, named, "a template")]
        rows = {key: np.concatenate([chunk.pop(key) for chunk in chunks]) for key in keys}
        count = 2 if "e1" in options.columns else 1
        if isinstance(given, TemplateMap):
            values, scale = given.at(places_of(rows, None), options.frame, count), np.abs(scale)
        else:
            values = np.array([rows[key] for key in named])
        if count == 1:
            return values
        if options.subtract_mean:
            values -= np.average(values, 1, rows["weight"])[:, None]
        values *= scale[:, None]
        if (rotation := self.reading.rotation) is not None:
            return rotations.turned(values, places_of(rows, rotation), rotation)
        return values


@dataclass(frozen=True, eq=False)
class CleanedShapes:
    """A reading, less the best-fitting templates. It holds all the rows."""

    reading: Reading
    templates: Sequence[RowTemplate]

    def __call__(self, purpose: str) -> Iterator[Rows]:
        yield self._rows

    @cached_property
    def _rows(self) -> Rows:
        rows = all_rows(self.reading)
        needed = (10 + 6 * len(self.templates)) * len(rows.weights)
        check_memory("templates", "their values at all rows", needed, "Use fewer, or use maps.")
        values = (template.read() for template in self.templates)
        PointProjector(rows.weights, 2, values).remove(rows.values)
        return rows
