"""Maps on another grid, or in another coordinate system. They are transformed on their own pixels,
and the coefficients are rotated, so that neither their noise nor their power changes."""

from collections.abc import Callable

import numpy as np

from ...common import Array, digest
from ..fields import NOISES, Field
from ..geometry.mask_spectra import lmax_of, resized
from ..geometry.rotations import moved, rotated
from ..geometry.sphere import Sphere
from ..noise import Noise
from .base import Factor, OffGrid

Resample = Callable[[Array], Array]
"""Averages a map of its own pixels over those of the common geometry."""


class Weights(Factor):
    """A map on `geometry`, from which `rotation` leads to the common coordinates. Without
    `resample`, those are the common pixels."""

    def __init__(
        self, values: Array, geometry: Sphere, rotation: Array | None, resample: Resample | None
    ) -> None:
        self.values, self.geometry, self._rotation = values, geometry, rotation
        self.key = digest(geometry.for_keys(values), geometry.key, rotation)
        self.integral = float(np.sum(values * geometry.areas))
        self.is_exact = resample is None
        self.stand_in = resample(values) if resample else values
        if resample and self.integral:
            self.stand_in *= self.integral / (4 * np.pi * self.stand_in.mean())
        self._modes = dict.fromkeys((False, True), np.zeros(0))

    @property
    def cache_key(self) -> str:
        return self.key

    def contains(self, places: Array) -> Array:
        """Whether there is weight at each (θ, φ) of the common system."""
        back = None if self._rotation is None else self._rotation.T
        return self.geometry.values_at(self.values, moved(places, back)) > 0

    def modes(self, lmax: int, *, iterated: bool = False) -> Array:
        if lmax > lmax_of(self._modes[iterated]):
            self._modes[iterated] = self.modes_of(self.values[None], lmax, iterated=iterated)[0]
        return resized(self._modes[iterated], lmax)

    def modes_of(self, maps: Array, lmax: int, *, iterated: bool = False) -> Array:
        """Of any maps on its pixels, in the common system. The `iterated` ones are of spin 0, and
        end at the geometry's own lmax."""
        if iterated:
            return rotated(self.geometry.mask_transform(maps[0])[None], self._rotation)
        return rotated(self.geometry.low_modes(maps, 2 * (len(maps) - 1), lmax), self._rotation)

    def analysis(self, maps: Array) -> Array:
        """Of maps that are not yet multiplied by these weights."""
        maps = np.reshape(maps, (-1, len(self.values))) * self.values
        return rotated(self.geometry.analysis(maps, 2 * (len(maps) - 1)), self._rotation)

    def synthesis(self, modes: Array) -> Array:
        back = None if self._rotation is None else self._rotation.T
        geometry = self.geometry.up_to(lmax_of(modes))
        return geometry.synthesis(rotated(modes, back), 2 * (len(modes) - 1))


class OtherPixels(OffGrid):
    mask: Weights
    noise: Weights

    def __init__(
        self, field: Field, geometry: Sphere, rotation: Array | None, resample: Resample | None
    ) -> None:
        """`field` lies on `geometry`; the rest is as for `Weights`."""
        products, name = geometry.products(), field.mask_digest
        products.add(name, field.weights)
        noise = Noise.of(field, geometry, products, (name, name))
        white = noise.scale * products.map(noise.product).astype(float)
        self.mask = Weights(field.weights, geometry, rotation, resample)
        self.noise = Weights(white, geometry, rotation, resample)
        self.coloured, self.beyond, self.stated = noise.coloured, noise.beyond, noise.stated
        white_key = self.noise.key
        if field.whole_noise is not None:  # stored keys know only of the noise up to lmax
            plain = Field(field.mask, field.spin, **{n: getattr(field, n) for n in NOISES})
            noise = Noise.of(plain, geometry, products, (name, name))
            white = noise.scale * products.map(noise.product).astype(float)
            white_key = Weights(white, geometry, rotation, None).key
        self.key = digest(self.mask.key, white_key, noise.coloured, self.stated)
