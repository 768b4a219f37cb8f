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
from .rows import Chunk, selected_rows

_SMALL = 2**18  # rows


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
        """A small catalogue is read only once."""
        kept, count = list[Rows](), 0
        for rows in self._small or self._from_files(purpose):
            count += len(rows.weights)
            kept = [*kept, rows] if count <= _SMALL else []
            yield Rows(*map(np.copy, rows)) if kept else rows
        self._small[:] = kept

    @cached_property
    def _small(self) -> list[Rows]:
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
    places = np.radians(np.column_stack([90 - chunk["dec"], chunk["ra"] % 360]))
    return rotations.moved(places, rotation)
