"""The curved sky, on the rings of a plate carrée (CAR) map."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ...common import Array, InputError, digest
from ..bands import Bands
from .base import Geometry, Kernels
from .far_spectra import FarKernels, FarSpectra
from .mask_spectra import MaskSpectra
from .rings import EqualRings
from .sphere import Sphere

_FAR, _LEAST_FAR = 6, 2048  # times the end of the bands: from there W_L counts only in wide bins


class Cylinder(Sphere):
    """Evenly spaced rings that need not reach the poles. Its `nside` is that of HEALPix
    pixels of the same size. Sums over these pixels need no Jacobi iterations.

    Args:
        theta: The colatitudes of the rings.
        n_phi: The pixels in each.
        phi0: The longitude of the first.
        columns: The first pixel of each that a map holds, and how many it does.
        coverage: How much each ring counts in the pixel window, which changes with the latitude.
        lmax: By default 3 nside − 1, which is near the Nyquist frequency.
    """

    _rings: EqualRings

    def __init__(
        self,
        theta: Array,
        n_phi: int,
        phi0: float,
        columns: tuple[int, int],
        coverage: Array,
        *,
        lmax: int | None = None,
    ) -> None:
        self._sides = abs(theta[1] - theta[0]), 2 * np.pi / n_phi
        nside = max(int(np.pi / max(self._sides) / 3 + 1e-6), 1)
        lmax = 3 * nside - 1 if lmax is None else lmax
        if lmax >= 4 * nside:
            raise InputError(
                f"lmax: the CAR pixels are too large for it. Keep it below {4 * nside}."
            )
        north, south = np.cos(np.clip(theta + self._sides[0] * np.array([[-0.5], [0.5]]), 0, np.pi))
        areas = (north - south) * self._sides[1]
        (self._first, self._width), self._whole = columns, EqualRings.of(theta, n_phi, phi0, areas)
        start = phi0 + self._first * self._sides[1]
        self._set_pixels(nside, EqualRings.of(theta, n_phi, start, areas, self._width))
        self._set_multipoles(MaskSpectra(lmax, lmax), 0)
        self.pixel_area, self._coverage = 4 * np.pi / self.n_pixels, coverage * areas
        self.relative_areas = np.repeat(areas / self.pixel_area, self._width)

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "cylinder", digest({"theta": self._whole.theta, **self._whole.layout}), self.lmax

    @property
    def cache_key(self) -> tuple[object, ...]:
        return *super().cache_key, self._first, self._width

    def for_keys(self, values: Array) -> Array:
        n_phi = self._whole.width
        whole = np.zeros((len(self._whole.theta), n_phi), values.dtype)
        whole[:, (self._first + np.arange(self._width)) % n_phi] = values.reshape(len(whole), -1)
        return whole.ravel()

    def pixels_at(self, places: Array) -> Array:
        theta, n_phi = self._rings.theta, self._whole.width
        ring = np.rint((places[:, 0] - theta[0]) / (theta[1] - theta[0])).astype(int)
        column = np.rint((places[:, 1] - self._rings.phi0[0]) / self._sides[1]).astype(int) % n_phi
        is_inside = (ring >= 0) & (ring < len(theta)) & (column < self._width)
        return np.where(is_inside, ring * self._width + column, -1)

    def pixel_sums(self, reach: float) -> Geometry:
        reach = int(min(reach, self.lmax))
        depth, far = self.lmax + reach, max(_FAR * reach, _LEAST_FAR)
        return self._with(MaskSpectra(self.lmax, depth, far=far if depth > 2 * far else 0), 0)

    def mask_transform(self, mask: Array) -> Array:
        near = super().mask_transform(mask)
        return np.append(near.astype("c8"), self._far.orders(mask)) if self._spectra.far else near

    def correlations(
        self, masks: Sequence[Any], pairs: Sequence[tuple[int, int]], overlaps: Callable[[], Array]
    ) -> list[Array]:
        if self._spectra.far:
            return list(self._far.powers(masks, pairs))
        return super().correlations(masks, pairs, overlaps)

    def kernels(self, bands: Bands) -> Kernels:
        return FarKernels(self._spectra, bands) if self._spectra.far else super().kernels(bands)

    @property
    def _far(self) -> FarSpectra:
        return FarSpectra(self._rings, self._spectra.far, self._spectra.depth)

    def pixel_window(self, spin: int) -> Array:
        """That of a rectangle, with its square averaged over directions and rings."""
        widths = self._sides[1] * np.sin(self._rings.theta)
        weights, edges = np.histogram(widths, 32, weights=self._coverage)
        widths = np.histogram(widths, edges, weights=self._coverage * widths)[0][weights > 0]
        weights = weights[weights > 0]
        angle = (np.arange(8) + 0.5) * np.pi / 16
        cycles = np.sqrt(self.ells * (self.ells + 1.0))[:, None, None] / (2 * np.pi)
        along = np.sinc(cycles * self._sides[0] * np.cos(angle))
        across = np.sinc(cycles * (widths / weights)[:, None] * np.sin(angle))
        return np.sqrt(np.average(np.mean((along * across) ** 2, axis=2), 1, weights))
