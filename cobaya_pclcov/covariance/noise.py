"""The noise of a field, in the one form that covariances, estimator and simulations use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common import Array, InputError
from .fields import Field
from .geometry.base import Geometry


@dataclass(frozen=True, eq=False)
class Noise:
    """Noise that is independent between pixels, plus an isotropic field that ends at lmax.

    A spectrum N_ℓ is split so that its lowest value is the white part.
    """

    white: float | Array
    """Variance times pixel area: a number or a map."""
    coloured: Array
    """A spectrum at `geometry.ells`."""
    level: float
    """The white part, averaged with the weight w²."""
    mean_square_weight: float
    stated: Array | None
    """The coupled spectrum, if that is what the user gave."""

    @classmethod
    def of(cls, field: Field, geometry: Geometry) -> Self:
        ells, weights = geometry.ells, field.weights
        mean_square = float(weights @ weights) / weights.size
        coupled = field.coupled_noise is not None
        given = field.coupled_noise if coupled else field.noise
        if np.ndim(given) and np.shape(given) != ells.shape:  # type: ignore[arg-type]
            raise InputError(f"A noise spectrum needs {len(ells)} values, one per geometry.ells.")
        spectrum = np.zeros(len(ells)) + (0 if given is None else given)
        stated = spectrum * (ells >= field.spin) if coupled else None
        spectrum /= mean_square if coupled else 1
        level = float(spectrum[ells >= 2].min())
        coloured = np.maximum(spectrum - level, 0) * (ells >= field.spin)
        if field.noise_variance is None:
            return cls(level, coloured, level, mean_square, stated)
        if np.shape(field.noise_variance) != np.shape(field.mask):
            raise InputError("The noise_variance of a field must have the shape of its mask.")
        white = np.asarray(field.noise_variance, float).reshape(-1) * geometry.pixel_area + level
        level = float(weights**2 @ white) / weights.size / mean_square
        return cls(white, coloured, level, mean_square, None)

    @property
    def is_uniform(self) -> bool:
        return np.ndim(self.white) == 0
