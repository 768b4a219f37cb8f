"""FITS images in the plate carrée (CAR) projection, as rings around the sphere."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common import Array
from .images import FlatMap


@dataclass(frozen=True)
class CarGrid:
    shape: tuple[int, int]
    first: tuple[float, float]
    """The longitude and latitude of the first pixel, in degrees."""
    steps: tuple[float, float]

    @classmethod
    def of(cls, image: FlatMap) -> Self | None:
        """None unless its rows are circles of latitude that its pixels divide evenly."""
        if not image.wcs or not image.wcs.wcs.ctype[0].endswith("CAR") or image.wcs.wcs.lng:
            return None
        (ny, nx), steps = image.values.shape, np.diag(image.wcs.pixel_scale_matrix)
        pixels = np.array([[nx], [ny]]) * np.array([[0.5, 0.3, 0.7], [0.5, 0.3, 0.6]])
        world = np.array(image.wcs.pixel_to_world_values(*pixels))
        first = world[:, 0] - steps * pixels[:, 0]
        misses = (world - first[:, None] - steps[:, None] * pixels + 180) % 360 - 180
        around = 360 / abs(steps[0])
        is_regular = np.all(np.abs(misses) < 1e-3 * np.abs(steps).min())
        if not is_regular or abs(around - round(around)) > 0.01 or ny < 2:
            return None
        return cls((ny, nx), tuple(first.round(9).tolist()), tuple(steps.round(12).tolist()))

    @property
    def rings(self) -> tuple[Array, int, float, tuple[int, int]]:
        """Their colatitudes, the pixels in each, and the longitude of the image's first. Then the
        pixels that the image covers, eastwards: the first, counted from there, and how many."""
        theta = np.radians(90 - self.first[1] - self.steps[1] * np.arange(self.shape[0]))
        n_phi = round(360 / abs(self.steps[0]))
        width = min(self.shape[1], n_phi)
        first = 1 - width if self.steps[0] < 0 and width < n_phi else 0
        return np.clip(theta, 0, np.pi), n_phi, np.radians(self.first[0]), (first, width)

    def to_rings(self, images: Array) -> Array:
        """(..., ny, nx) → (..., n_pixels). A column that repeats the first is left out."""
        order = np.argsort(self._columns[: self.rings[3][1]])
        return np.asarray(images.take(order, axis=-1), float).reshape(*images.shape[:-2], -1)

    def to_image(self, values: Array) -> Array:
        return values.reshape(self.shape[0], -1)[:, self._columns]

    @property
    def _columns(self) -> Array:
        _, n_phi, _, (first, _) = self.rings
        return (np.arange(self.shape[1]) * int(np.sign(self.steps[0])) - first) % n_phi
