"""What the non-Gaussian terms need of the masks: equation (1), and the area in equation (4).

Both take modes larger than a pixel as the footprint's. Weights that are noisy from pixel to pixel
would shrink the area and add white power, although the fields do not vary so fast. So the variance
of that noise is measured, as the anticorrelation of neighbouring differences, and taken out. A
smooth mask, or a sharp edge, has none.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...common import Array, InputError, digest
from ...parallel.workers import matrix_product
from ..fields import Pair
from ..geometry.base import Geometry
from ..products import CHUNK, Products


class Footprints:
    """Of the distinct products of two masks that `pairs` have.

    Attributes:
        index: The product of each pair.
        inverse_area: ∫uv / (∫u ∫v), in 1/sr, (n_products, n_products).
    """

    def __init__(
        self, geometry: Geometry, masks: Mapping[str, Array], pairs: Sequence[Pair]
    ) -> None:
        self._geometry = geometry
        keys = {name: digest(masks[name]) for name in {name for pair in pairs for name in pair}}
        self._products = Products(geometry.n_pixels, geometry.relative_areas)
        for name, key in keys.items():
            self._products.add(key, np.ravel(masks[name]))
        named = [tuple(sorted(keys[name] for name in pair)) for pair in pairs]
        self._distinct = distinct = list(dict.fromkeys(named))
        self.index = np.array([distinct.index(product) for product in named])
        sums, (squares, lagged) = np.zeros(len(distinct)), np.zeros((2, *[len(distinct)] * 2))
        for start, rows in self._products.chunks(distinct, extra=2):
            own, steps = self._products.weighted(start, rows[:, :CHUNK]), np.diff(rows)
            sums += own.sum(axis=1)
            squares += matrix_product(own, rows[:, :CHUNK].T)
            lagged += matrix_product(self._products.weighted(start, steps[:, :-1]), steps[:, 1:].T)
        if not sums.all():
            pair = pairs[int(np.argmin(sums[self.index] != 0))]
            raise InputError(f"The masks of {list(pair)} do not overlap. Leave this pair out.")
        self._integrals = sums * geometry.pixel_area
        scale = geometry.pixel_area / np.outer(self._integrals, self._integrals)
        self._noise = _positive_part(-(lagged + lagged.T) / 2 * scale)
        self.inverse_area = _positive_part(squares * scale - self._noise)

    def windows(self) -> tuple[Array, Array]:
        """Multipoles L, and W_L as (n_products, n_products, n_L)."""
        maps, smallest = map(self._products.map, self._distinct), 1 / self.inverse_area.max()
        ells, modes, power = self._geometry.footprint_power(maps, smallest)
        power /= np.outer(self._integrals, self._integrals)[..., None]
        white = self._noise * np.mean(self._geometry.areas)
        return ells, modes * (power - white[..., None])


def _positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T
