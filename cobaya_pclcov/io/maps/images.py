"""Flat maps: FITS images, and what their WCS says about the pixels."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common import Array, log
from ..files import Source

_WIDE = 20.0  # degrees along a side
_DISTORTION, _LARGE_DISTORTION = 0.02, 0.05  # of a pixel's side, between the centre and a corner


@dataclass(frozen=True, eq=False)
class FlatMap:
    values: Array
    wcs: Any = None
    """An astropy WCS; None for a bare array."""
    convention: str | None = None
    """Of Q and U, if the file states one: COSMO or IAU."""
    frame: str | None = None

    @classmethod
    def of(cls, values: Array, wcs: Any, convention: str | None = None) -> Self:
        """In the coordinate system of its WCS."""
        if not wcs:
            return cls(values, wcs, convention)
        axes = wcs.wcs
        name = {"RA": "equatorial", "GLON": "galactic", "ELON": "ecliptic"}.get(axes.lngtyp)
        is_old = axes.radesys.startswith("FK4") or abs(axes.equinox - 2000) > 0.1
        if is_old and name != "galactic":
            name = f"{name} of {axes.radesys} {axes.equinox:g}"
        return cls(values, wcs, convention, name or axes.lngtyp)

    @property
    def is_far_from_flat(self) -> bool:
        _, extent, distortion = self._shape()
        return bool(extent > _WIDE or not distortion < _LARGE_DISTORTION)

    def shares_grid_with(self, other: "FlatMap") -> bool:
        if self.values.shape != other.values.shape:
            return False
        if not (self.wcs and other.wcs):
            return True
        x, y = self._landmarks(inset=0.1)  # the corners of a whole sky are singular
        # On the sky, since a longitude across the seam of a projection leads back to other pixels.
        apart = np.linalg.norm(self._vectors(x, y) - other._vectors(x, y), axis=0)
        side = np.radians(np.linalg.norm(self.wcs.pixel_scale_matrix, axis=0).min())
        return bool(np.all(apart <= 0.01 * side))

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
        sides, extent, distortion = self._shape()
        if extent > _WIDE or not distortion < _DISTORTION:
            log.warning(
                source.says(
                    f"spans {extent:.0f}°, and its pixels change size or shape by "
                    f"{distortion:.1%} across it. "
                    "That is too wide for the flat-sky approximation: use HEALPix, or CAR with "
                    "CRVAL2 = 0 and a CDELT1 that divides 360°."
                )
            )
        # Away from its reference point, a projection's pixels are not CDELT wide.
        true = np.allclose(sides, np.abs(nominal), rtol=1e-4, atol=0)
        dx, dy = nominal if true else np.sign(nominal) * sides
        return float(dy), float(dx)

    def turn(self, x: Array, y: Array) -> Array:
        """The angle from the grid's east to the sky's, towards north, at these pixels.

        The grid's east and north are its axes, with the signs of CDELT. Shear along the sky's
        axes is brought onto the grid's by the factor exp(2i × this).
        """
        lon, lat = np.radians(self.wcs.pixel_to_world_values(x, y))
        east = np.array([-np.sin(lon), np.cos(lon), 0 * lon])
        north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
        along_x, along_y = np.sum(self._steps(x, y) * (east + 1j * north), axis=1)
        sign_x, sign_y = np.sign(np.diag(self.wcs.pixel_scale_matrix))
        # Where the projection skews the axes, each has an equal say.
        return -np.angle(sign_x * along_x / abs(along_x) - 1j * sign_y * along_y / abs(along_y))

    def _shape(self) -> tuple[Array, float, float]:
        """The sides of the central pixel, the extent in degrees, and the distortion at a corner."""
        steps = self._steps(*self._landmarks())
        sides = np.linalg.norm(steps, axis=1)
        with np.errstate(all="ignore"):
            skew = np.sum(steps[0] * steps[1], axis=0) / sides.prod(axis=0)
        distortion = np.max([np.abs(sides / sides[:, :1] - 1).max(), np.abs(skew).max()])
        return sides[:, 0], np.degrees(sides[:, 0] * self.values.shape[::-1]).max(), distortion

    def _steps(self, x: Array, y: Array) -> Array:
        """One pixel along each axis as a vector in space, (2, 3, n_points)."""
        halves = ((0.5, 0), (0, 0.5))
        return np.array(
            [self._vectors(x + u, y + v) - self._vectors(x - u, y - v) for u, v in halves]
        )

    def _landmarks(self, inset: float = 0.0) -> tuple[Array, Array]:
        """The centre and the corners."""
        places = 0.5 + (0.5 - inset) * np.array([[0, -1, -1, 1, 1], [0, -1, 1, -1, 1]])
        return places[0] * (self.values.shape[1] - 1), places[1] * (self.values.shape[0] - 1)

    def _vectors(self, x: Array, y: Array) -> Array:
        lon, lat = np.radians(self.wcs.pixel_to_world_values(x, y))
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def celestial_wcs(header: Any, source: Source | None = None) -> Any:
    from astropy.wcs import WCS, FITSFixedWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(header)
    if source and wcs.has_celestial and max(wcs.wcs.lng, wcs.wcs.lat) > 1:
        raise source.error("has the sky along other axes than its first two. Transpose it.")
    if not wcs.has_celestial:
        return None
    return _off_the_seam(wcs.celestial, header.get("NAXIS1", 0))


def _off_the_seam(wcs: Any, width: int) -> Any:
    """The same pixels, from a reference point among them if a cylinder's seam would cut them.

    A cut-out keeps the reference of its parent, and WCS knows nothing over 180° from that.
    """
    axes, scale = wcs.wcs, wcs.pixel_scale_matrix
    is_cylinder = axes.ctype[0][-3:] in ("CAR", "CEA", "MER") and axes.lng == 0
    if not (width and is_cylinder) or axes.crval[1] or scale[0, 1] or scale[1, 0]:
        return wcs
    if np.abs((np.array([1, width]) - axes.crpix[0]) * scale[0, 0]).max() <= 180:
        return wcs
    moved, centre = wcs.deepcopy(), (width + 1) / 2
    longitude = axes.crval[0] + (centre - axes.crpix[0]) * scale[0, 0]
    moved.wcs.crpix = [centre, axes.crpix[1]]
    moved.wcs.crval = [longitude % (360 if axes.crval[0] >= 0 else -360), 0]  # WCS keeps its sign
    return moved
