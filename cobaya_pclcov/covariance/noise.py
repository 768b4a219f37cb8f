"""The noise of a field or of a pair, in the one form that all methods use."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..common import Array, InputError, digest
from .fields import Field
from .geometry.base import Geometry
from .off_grid.common_rows import SharedRows
from .off_grid.point_sets import Density
from .products import Product, Products


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise that is independent between pixels, plus an isotropic field.

    A spectrum N_ℓ is split so that its lowest value is the white part. For two fields, w² stands
    for w_a w_b.
    """

    product: Product
    scale: float
    """w² times the white part, which is the variance times the pixel area, is `scale × product`."""
    is_uniform: bool
    level: float
    """The white part, averaged with the weight w²."""
    coloured: Array
    """A spectrum at `geometry.ells`."""
    beyond: Array
    """How it goes on, from the next multipole. Empty if it does not."""
    mean_square_weight: float
    stated: Array | None
    """The coupled spectrum, if that is what the user gave."""

    @classmethod
    def of(cls, field: Field, geometry: Geometry, products: Products, square: Product) -> Self:
        """`square` is the product w²."""
        ells, mean_square = geometry.ells, products.mean(square)
        if off_grid := field.off_grid:
            products.add(
                key := digest(off_grid.noise.stand_in), off_grid.noise.stand_in, off_grid.noise
            )
            level, coloured = products.mean((key,)) / mean_square, off_grid.coloured + 0.0 * ells
            beyond, stated = off_grid.beyond, off_grid.stated
            return cls((key,), 1.0, False, level, coloured, beyond, mean_square, stated)
        coupled = field.coupled_noise is not None
        given = field.coupled_noise if coupled else field.noise
        if np.ndim(given) and np.shape(given) != ells.shape:  # type: ignore[arg-type]
            raise InputError(f"A noise spectrum needs {len(ells)} values, one per geometry.ells.")
        spectrum = np.zeros(len(ells)) + (0 if given is None else given)
        stated = spectrum * (ells >= field.spin) if coupled else None
        spectrum /= mean_square if coupled else 1
        product, scale = square, float(spectrum[ells >= 2].min())
        beyond = np.zeros(0)
        if (whole := field.whole_noise) is not None:
            spectrum, scale = whole[: len(ells)], float(whole[2:].min())
            beyond = np.trim_zeros(whole[len(ells) :] - scale, "b")
        coloured = np.maximum(spectrum - scale, 0) * (ells >= field.spin)
        if field.variance_of_mean is not None:  # a pixel holds the share w / Σw of the galaxies
            product, area = (field.mask_digest,), geometry.n_pixels * geometry.pixel_area
            scale = field.variance_of_mean * area * products.mean(product)
        elif field.noise_variance is not None:
            if np.shape(field.noise_variance) != np.shape(field.mask):
                raise InputError("The noise_variance of a field must have the shape of its mask.")
            white = np.asarray(field.noise_variance, float).reshape(-1) * geometry.areas + scale
            products.add(key := digest(white), white)
            product, scale = tuple(sorted((*square, key))), 1.0
        level = scale if product == square else scale * products.mean(product) / mean_square
        return cls(product, scale, product == square, level, coloured, beyond, mean_square, stated)

    @classmethod
    def of_spectrum(
        cls, spectrum: Array, unit: Array, product: Product, overlap: float, most_white: float
    ) -> Self:
        """That which two maps share. `product` is w_a w_b, and `overlap` is its mean. `unit` is 1
        at the geometry's multipoles from their spin up; `spectrum` may go on beyond them."""
        low, high = spectrum[2:].min(), spectrum[2:].max()
        white = float(np.clip(np.clip(0, low, high), -most_white, most_white))
        coloured, beyond = np.split(spectrum - white, [len(unit)])
        coloured[:2] *= coloured[:2] * white >= 0  # as for one field, these may not lower it
        beyond = np.trim_zeros(beyond, "b")
        return cls(product, white, True, white, coloured * unit, beyond, overlap, None)

    @classmethod
    def of_rows(cls, shared: SharedRows, products: Products, n_ell: int, overlap: float) -> Self:
        """That which two catalogues share."""
        density = Density(shared.common.points, (0, 1), shared.scale)
        products.add(key := digest("shared", density.stand_in), density.stand_in, density)
        level = products.mean((key,)) / (overlap or np.inf)
        return cls((key,), 1.0, False, level, np.zeros(n_ell), np.zeros(0), overlap, None)

    def extended(self, n_ell: int) -> Self:
        """At more multipoles."""
        more = max(n_ell - len(self.coloured), 0)
        stated = None if self.stated is None else np.pad(self.stated, (0, more), "edge")
        coloured = np.concatenate([self.coloured, self.beyond, np.zeros(more)])[:n_ell]
        return replace(self, coloured=coloured, beyond=self.beyond[more:], stated=stated)
