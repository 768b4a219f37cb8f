"""Flat maps: FITS images, and what their WCS says about the pixels."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import Array, log
from .files import Source

_WIDE = 20.0  # degrees along a side
_DISTORTION = 0.02  # of a pixel's side, between the centre and a corner


@dataclass(frozen=True, eq=False)
class FlatMap:
    values: Array
    wcs: Any = None
    """An astropy WCS; None for a bare array."""

    @property
    def frame(self) -> str | None:
        name = self.wcs.wcs.lngtyp if self.wcs else ""
        return {"RA": "equatorial", "GLON": "galactic", "ELON": "ecliptic"}.get(name)

    def shares_grid_with(self, other: "FlatMap") -> bool:
        if self.values.shape != other.values.shape:
            return False
        if not (self.wcs and other.wcs):
            return True
        x, y = self._landmarks()
        found = other.wcs.world_to_pixel_values(*self.wcs.pixel_to_world_values(x, y))
        return np.allclose(found, (x, y), rtol=0, atol=0.01)

    def pixel_size(self, source: Source) -> tuple[float, float]:
        """(dy, dx) in radians at the centre, with the signs of CDELT. Warns of a wide field."""
        if not self.wcs:
            raise source.error("has no WCS. A flat mask is a FITS image with CTYPE and CDELT.")
        scale = np.radians(self.wcs.pixel_scale_matrix)
        nominal = np.diag(scale)
        if (
            self.wcs.wcs.lng != 0
            or np.abs(scale - np.diag(nominal)).max() > 1e-4 * np.abs(nominal).min()
        ):
            raise source.error(
                "has rotated or swapped axes. Reproject it so that longitude runs along the first "
                "FITS axis and latitude along the second."
            )
        x, y = self._landmarks()
        sides = np.array(
            [
                np.linalg.norm(self._vectors(x + u, y + v) - self._vectors(x - u, y - v), axis=0)
                for u, v in ((0.5, 0), (0, 0.5))
            ]
        )
        distortion = np.abs(sides / sides[:, :1] - 1).max()
        extent = np.degrees(sides[:, 0] * self.values.shape[::-1]).max()
        if extent > _WIDE or not distortion < _DISTORTION:
            log.warning(
                source.says(
                    f"spans {extent:.0f}°, and its pixels change size by "
                    f"{distortion:.1%} across it. "
                    "That is too wide for the flat-sky approximation: use a HEALPix mask."
                )
            )
        # Away from its reference point, a projection's pixels are not CDELT wide.
        true = np.allclose(sides[:, 0], np.abs(nominal), rtol=1e-4, atol=0)
        dx, dy = nominal if true else np.sign(nominal) * sides[:, 0]
        return float(dy), float(dx)

    def _landmarks(self) -> tuple[Array, Array]:
        """The centre and the corners."""
        ny, nx = self.values.shape
        return np.array([0.5, 0, 0, 1, 1]) * (nx - 1), np.array([0.5, 0, 1, 0, 1]) * (ny - 1)

    def _vectors(self, x: Array, y: Array) -> Array:
        lon, lat = np.radians(self.wcs.pixel_to_world_values(x, y))
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def celestial_wcs(header: Any) -> Any:
    from astropy.wcs import WCS, FITSFixedWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(header)
    return wcs.celestial if wcs.has_celestial else None
