"""The curved sky, on the rings of a plate carrée (CAR) map."""

from collections.abc import Hashable

import numpy as np

from ...common import Array, InputError, digest
from .mask_spectra import MaskSpectra
from .sphere import Sphere, equal_rings


class Cylinder(Sphere):
    """Whole, evenly spaced rings that need not reach the poles. Its `nside` is that of HEALPix
    pixels of the same size. Sums over these pixels need no Jacobi iterations.

    Args:
        theta: The colatitudes of the rings.
        n_phi: The pixels in each.
        phi0: The longitude of the first.
        coverage: How much each ring counts in the pixel window, which changes with the latitude.
        lmax: By default 3 nside − 1, which is near the Nyquist frequency.
    """

    def __init__(
        self, theta: Array, n_phi: int, phi0: float, coverage: Array, *, lmax: int | None = None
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
        self._set_pixels(nside, equal_rings(theta, n_phi, phi0), areas)
        self._set_multipoles(MaskSpectra(lmax, lmax), 0)
        self.pixel_area, self._coverage = 4 * np.pi / self.n_pixels, coverage * areas
        self.relative_areas = np.repeat(areas / self.pixel_area, n_phi)

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "cylinder", digest(self._rings), self.lmax

    def pixels_at(self, places: Array) -> Array:
        theta, n_phi = self._rings["theta"], int(self._rings["nphi"][0])
        ring = np.rint((places[:, 0] - theta[0]) / (theta[1] - theta[0])).astype(int)
        column = np.rint((places[:, 1] - self._rings["phi0"][0]) / self._sides[1]).astype(int)
        return np.where((ring >= 0) & (ring < len(theta)), ring * n_phi + column % n_phi, -1)

    def pixel_window(self, spin: int) -> Array:
        """That of a rectangle, with its square averaged over directions and rings."""
        widths = self._sides[1] * np.sin(self._rings["theta"])
        weights, edges = np.histogram(widths, 32, weights=self._coverage)
        widths = np.histogram(widths, edges, weights=self._coverage * widths)[0][weights > 0]
        weights = weights[weights > 0]
        angle = (np.arange(8) + 0.5) * np.pi / 16
        cycles = np.sqrt(self.ells * (self.ells + 1.0))[:, None, None] / (2 * np.pi)
        along = np.sinc(cycles * self._sides[0] * np.cos(angle))
        across = np.sinc(cycles * (widths / weights)[:, None] * np.sin(angle))
        return np.sqrt(np.average(np.mean((along * across) ** 2, axis=2), 1, weights))
