"""The curved sky for fields that are not all on its pixels: see the package `off_grid`.

Two masks couple through their exact coefficients, less the self-pairs of a catalogue. Products of
masks come from the sums in a catalogue's cells, with every coincidence of points taken out.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, reduce
from math import gcd

import numpy as np

from ...common import Array
from ..off_grid.base import SIGNAL_REACH
from ..off_grid.cells import Cells, coinciding_parts, product_of_parts, times
from ..products import Product, Products
from .base import Geometry
from .gauss_legendre import GaussLegendre
from .healpix import at_nside, nside_of
from .mask_spectra import MaskSpectra, resized, sums_over_m
from .sphere import Sphere

Pairs = Sequence[tuple[Product, Product]]


class CellProducts(Products):
    """A product that has a catalogue in it is a map of that catalogue's cells."""

    def cell_nside(self, product: Product) -> int:
        """0 if there is no catalogue in it."""
        cells = (self.sources[key].cells for key in product if key in self.sources)
        return reduce(gcd, (c.nside for c in cells if c), 0)

    def share_points(self, first: Product, second: Product) -> bool:
        one, other = ({self._family(key) for key in product} for product in (first, second))
        return bool(one & other - {None})

    def coinciding(self, first: str, second: str) -> float:
        if (first, second) not in self._coinciding:
            self._coinciding[first, second] = self._sum_in_common(first, second)
        return self._coinciding[first, second]

    @cached_property
    def _coinciding(self) -> dict[tuple[str, str], float]:
        return {}

    def _sum_in_common(self, first: str, second: str) -> float:
        if not self.share_points((first,), (second,)):
            return 0.0
        if {first, second} <= self.masks:
            return 4 * np.pi * self.self_pairs(first, second)
        one, other = self.sources[first], self.sources[second]
        if one.cells and one.cells is other.cells:
            total = one.cells.total(times(one.monomial, other.monomial))
        else:
            nside = self.cell_nside((first, second))
            total = coinciding_parts(one.parts().merged(nside), other.parts().merged(nside))
        return one.scale * other.scale * total

    def mean(self, product: Product) -> float:
        if product not in self._means and (nside := self.cell_nside(product)):
            mean = float(self.on_cells(nside, product).mean())
            # The noise that two catalogues share may be negative.
            self._means[product] = max(mean, 0) if len(product) > 1 else mean
        return super().mean(product)

    def on_cells(self, nside: int, *products: Product) -> Array:
        """The product of the cells' averages of these `products`, with no point counted twice."""
        result, families = np.ones(12 * nside**2), defaultdict(list)
        for product in products:
            of_maps = []
            for key in product:
                if family := self._family(key):
                    families[family].append(self.sources[key])
                    result *= self.sources[key].scale
                else:
                    of_maps.append(key)
            if of_maps:
                values = self.map(tuple(of_maps))
                result *= at_nside(values, nside)
        for factors in families.values():
            cells, *others = {factor.cells for factor in factors}
            if cells and not others:
                result *= cells.merged(nside).product([factor.monomial for factor in factors])
            else:
                result *= product_of_parts([factor.parts().merged(nside) for factor in factors])
        return result

    def _family(self, key: str) -> frozenset[Cells] | None:
        """The cells of the catalogues that a factor's points may be in; None for a map."""
        cells = self.sources[key].cells if key in self.sources else None
        return self.kin.get(cells, frozenset([cells])) if cells else None


class Points(Sphere):
    """The HEALPix pixels hold the fields that are maps, if `has_maps`, and the stand-ins of the
    others. Without maps they set no limit to `lmax`."""

    def __init__(
        self, nside: int, lmax: int, mask_iterations: int, has_maps: bool, unaliased: float
    ) -> None:
        self._measured, self._has_maps = lmax, has_maps
        self._set_healpix(nside)
        self._set_multipoles(MaskSpectra(lmax, lmax), mask_iterations)
        self._decouples, self.unaliased = True, unaliased

    def _set_multipoles(self, spectra: MaskSpectra, iterations: int) -> None:
        super()._set_multipoles(replace(spectra, room=2 * self._measured), iterations)
        self._decouples = False

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "points", self.nside, self.lmax, self.mask_iterations, self._has_maps

    def products(self) -> Products:
        return CellProducts(self.n_pixels)

    def whole(self) -> Geometry:
        return super().whole() if self._has_maps else self.up_to(int(SIGNAL_REACH * self._measured))

    def reduced(self, lmax: int, top: int | None = None) -> Geometry:
        return GaussLegendre(min(lmax, self.lmax), top)

    def product_modes(self, products: Products, product: Product, lmax: int) -> Array:
        assert isinstance(products, CellProducts)
        if len(product) == 1 and not products.is_on_pixels(product):
            return products.sources[product[0]].modes(lmax)[None]
        if nside := products.cell_nside(product):
            return resized(_cell_modes(products.on_cells(nside, product), lmax)[None], lmax)
        return super().product_modes(products, product, lmax)

    def correlations_off_pixels(
        self, products: Products, pairs: Pairs
    ) -> dict[tuple[Product, Product], Array]:
        assert isinstance(products, CellProducts)
        masks, by_cells = [], defaultdict(list)
        for first, second in pairs:
            both = first + second
            if len(both) == 2 and not products.is_on_pixels(both) and products.masks >= set(both):
                masks.append((first, second))
            elif nside := products.cell_nside(both):
                by_cells[nside].append((first, second))
        powers = dict(zip(masks, self._of_masks(products, masks), strict=True))
        for nside, group in by_cells.items():
            powers |= zip(group, self._of_cells(products, group, nside), strict=True)
        rows = np.zeros((len(powers), max(map(len, powers.values()), default=1)))
        for row, power in zip(rows, powers.values(), strict=True):
            row[: len(power)] = power
        return dict(zip(powers, self._spectra.of_powers(rows), strict=True))

    def _of_masks(self, products: CellProducts, pairs: Pairs) -> list[Array]:
        """(2L + 1) W_L: as far as for two maps; for two catalogues, at least to twice the lmax."""
        on_pixels = cache(lambda key: self.mask_transform(products.map((key,))))

        def modes(key: str, depth: int) -> Array:
            if key in products.sources:
                return products.sources[key].modes(depth, iterated=self._decouples)
            return resized(on_pixels(key), depth)

        powers = []
        for (a,), (b,) in pairs:
            are_catalogs = all(products.cell_nside((key,)) for key in (a, b))
            depth = max(self._spectra.depth, 2 * self._measured if are_catalogs else 0)
            power = sums_over_m([modes(a, depth), modes(b, depth)], [(0, 1)], depth)[0]
            powers.append(power - products.self_pairs(a, b) * (2 * np.arange(depth + 1) + 1))
        return powers

    def _of_cells(self, products: CellProducts, pairs: Pairs, nside: int) -> list[Array]:
        """The same for products, as far as the cells resolve them."""
        depth, distinct = min(3 * nside - 1, 2 * self._measured), sorted(set().union(*pairs))
        maps = {product: products.on_cells(nside, product) for product in distinct}
        rows = [_cell_modes(values, depth) for values in maps.values()]
        indices = [(distinct.index(first), distinct.index(second)) for first, second in pairs]
        # On cells coarser than its own, a product keeps its mean.
        scales = {p: products.mean(p) / (values.mean() or 1) for p, values in maps.items()}
        powers, modes = [], 2 * np.arange(depth + 1) + 1
        for (a, b), power in zip(pairs, sums_over_m(rows, indices, depth), strict=True):
            if products.share_points(a, b):
                coinciding = np.mean(maps[a] * maps[b] - products.on_cells(nside, a, b))
                power -= modes * coinciding * 4 * np.pi / len(maps[a])
            powers.append(scales[a] * scales[b] * power)
        return powers


def _cell_modes(values: Array, lmax: int) -> Array:
    nside = nside_of(len(values)) or 0
    return Sphere(nside).low_modes(values[None], 0, min(lmax, 3 * nside - 1))[0]
