"""Products of masks and noise maps, by name. They are formed a piece at a time, when needed."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..common import Array

Product = tuple[str, ...]
"""The sorted digests of the factors."""

CHUNK = 2**15


class Products:
    def __init__(self, n_pixels: int) -> None:
        self._n_pixels = n_pixels
        self._factors: dict[str, Array] = {}
        self._filled: dict[str, Array] = {}
        self._means: dict[Product, float] = {}

    def add(self, key: str, values: Array) -> None:
        """A flat map that products may name."""
        if key not in self._factors:
            self._factors[key] = values
            starts = range(0, self._n_pixels, CHUNK)
            self._filled[key] = np.array([values[i : i + CHUNK].any() for i in starts])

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
            total = sum(rows.sum() for _, rows in self.chunks([product]))
            self._means[product] = float(total) / self._n_pixels
        return self._means[product]

    def overlaps(self, products: Sequence[Product]) -> Array:
        """The mean of each product times each other, (n, n)."""
        total = np.zeros((len(products),) * 2)
        for _, rows in self.chunks(products):
            total += rows @ rows.T
        return total / self._n_pixels

    def chunks(self, products: Sequence[Product], extra: int = 0) -> Iterator[tuple[int, Array]]:
        """Each stretch of pixels that is not empty: its start, and the products' values there in
        double precision, with `extra` pixels of the next stretch."""
        filled = np.any([np.all([self._filled[k] for k in p], axis=0) for p in products], axis=0)
        for start in (CHUNK * np.flatnonzero(filled)).tolist():
            part = slice(start, start + CHUNK + extra)
            cut = {k: np.asarray(self._factors[k][part], float) for k in set().union(*products)}
            yield start, np.array([reduce(np.multiply, (cut[k] for k in p)) for p in products])
