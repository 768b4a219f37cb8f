"""A catalogue's rows as weighted points: calibrated, and brought into a coordinate system."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common import Array
from ...covariance.geometry import rotations
from ...covariance.off_grid.other_pixels import Weights
from ...covariance.off_grid.point_sets import Rows
from ...options.catalogs import CatalogOptions
from .kept_rows import KeptRows
from .rows import Chunk, selected_rows


@dataclass(frozen=True, eq=False)
class Reading:
    """Goes through the rows that lie in `mask`, in the system that `rotation` leads to."""

    options: CatalogOptions
    offset: Array
    scale: Array
    """Of e1 and e2: first the one is subtracted, and then the other multiplies."""
    rotation: Array | None
    mask: Weights | None

    def __call__(self, purpose: str) -> Iterator[Rows]:
        """From the files the first time, and whenever there is no room to keep them."""
        if self._kept:
            yield from self._kept[0]
            return
        kept = KeptRows()
        for rows in self._from_files(purpose):
            kept.add(rows)
            yield rows
        self._kept[:] = [kept] if kept.is_whole else []

    @cached_property
    def _kept(self) -> list[KeptRows]:
        return []

    def _from_files(self, purpose: str) -> Iterator[Rows]:
        for chunk in selected_rows(self.options, {}, purpose):
            places, weights = places_of(chunk, self.rotation), chunk["weight"]
            values = np.ones((1, len(weights)))
            if "e1" in chunk:
                values = np.array([chunk["e1"], chunk["e2"]]) - self.offset[:, None]
                values *= self.scale[:, None]
                if self.rotation is not None:
                    values = rotations.turned(values, places, self.rotation)
            kept = self.mask.contains(places) if self.mask else slice(None)
            yield Rows(places[kept], weights[kept], (values * weights)[:, kept])


def places_of(chunk: Chunk, rotation: Array | None) -> Array:
    """θ and φ, in the system that `rotation` leads to."""
    places = np.radians(np.column_stack([90 - chunk["dec"], longitudes_of(chunk)]))
    return rotations.moved(places, rotation)


def longitudes_of(chunk: Chunk) -> Array:
    """From 0 to 360. They mostly are, and the remainder is slow."""
    ra = chunk["ra"]
    return ra if ra.min() > 0 and ra.max() < 360 else ra % 360
