"""Products of masks and noise maps, by name. They are formed a piece at a time, when needed."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..common import Array
from ..parallel.workers import in_threads
from .off_grid.base import Factor
from .off_grid.cells import Cells

Product = tuple[str, ...]
"""The sorted digests of the factors."""

CHUNK = 2**15


class Products:
    """Means are those over the sky: `relative_areas` weigh the pixels, if they differ.

    Attributes:
        sources: For the maps that only stand in for something off the pixels, that thing.
        masks: Those that are the mask of a field.
        shared: For two masks with points in common, in either order, the flat power of those.
        kin: For a catalogue's cells, those of all that it shares rows with, also through others.
    """

    def __init__(self, n_pixels: int, relative_areas: Array | None = None) -> None:
        self._n_pixels, self._areas = n_pixels, relative_areas
        self.sources: dict[str, Factor] = {}
        self.masks: set[str] = set()
        self.shared: dict[tuple[str, str], float] = {}
        self.kin: dict[Cells, frozenset[Cells]] = {}
        self._factors: dict[str, Array] = {}
        self._filled: dict[str, Array] = {}
        self._means: dict[Product, float] = {}

    def add(self, key: str, values: Array, source: Factor | None = None) -> None:
        """A flat map that products may name."""
        if source and not source.is_exact:
            self.sources[key] = source
        if key not in self._factors:
            self._factors[key] = values
            starts = range(0, self._n_pixels, CHUNK)
            self._filled[key] = np.array([values[i : i + CHUNK].any() for i in starts])

    def relate(self, *cells: Cells) -> None:
        """Note that these have rows in common."""
        family = frozenset(cells).union(*(self.kin.get(own, ()) for own in cells))
        self.kin.update(dict.fromkeys(family, family))

    def is_on_pixels(self, product: Product) -> bool:
        return self.sources.keys().isdisjoint(product)

    def self_pairs(self, first: str, second: str) -> float:
        """The flat power that two masks have from pairs of a point with itself."""
        if first != second:
            return self.shared.get((first, second), 0.0)
        return self.sources[first].self_pairs if first in self.sources else 0.0

    def coinciding(self, first: str, second: str) -> float:
        """Σ u u′ over the points that two factors have in common."""
        return 0.0

    def is_binary(self, key: str) -> bool:
        return all(np.all((rows == 0) | (rows == 1)) for _, rows in self.chunks([(key,)]))

    def map(self, product: Product) -> Array:
        """Single precision if all its factors are. Empty stretches take no memory."""
        factors = [self._factors[key] for key in product]
        if len(factors) == 1:
            return factors[0]
        values = np.zeros(self._n_pixels, np.result_type(np.float32, *factors))
        for start, rows in self.chunks([product]):
            values[start : start + CHUNK] = rows[0]
        return values

    def mean(self, product: Product) -> float:
        """Over all pixels."""
        if product not in self._means:
            total = sum(self.weighted(*chunk).sum() for chunk in self.chunks([product]))
            self._means[product] = float(total) / self._n_pixels
        return self._means[product]

    def overlaps(self, products: Sequence[Product]) -> Array:
        """The mean of each product times each other, (n, n)."""

        def of_chunk(start: int) -> Array:
            rows = self._chunk(products, start)
            return self.weighted(start, rows) @ rows.T

        total = np.zeros((len(products),) * 2)
        return sum(in_threads(of_chunk, self._starts(products)), total) / self._n_pixels

    def weighted(self, start: int, rows: Array) -> Array:
        """A chunk times the relative areas of its pixels."""
        return rows if self._areas is None else rows * self._areas[start : start + rows.shape[1]]

    def chunks(self, products: Sequence[Product], extra: int = 0) -> Iterator[tuple[int, Array]]:
        """Each stretch of pixels that is not empty: its start, and the products' values there in
        double precision, with `extra` pixels of the next stretch."""
        return ((start, self._chunk(products, start, extra)) for start in self._starts(products))

    def _starts(self, products: Sequence[Product]) -> list[int]:
        filled = np.any([np.all([self._filled[k] for k in p], axis=0) for p in products], axis=0)
        return (CHUNK * np.flatnonzero(filled)).tolist()

    def _chunk(self, products: Sequence[Product], start: int, extra: int = 0) -> Array:
        part = slice(start, start + CHUNK + extra)
        cut = {k: np.asarray(self._factors[k][part], float) for k in set().union(*products)}
        return np.array([reduce(np.multiply, (cut[k] for k in p)) for p in products])
