"""The figure of a survey's masks."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..covariance import Flat, Sphere, Workspace
from .layout import panels, plain

_ANGLES = {"equatorial": ("RA", "Dec"), "galactic": ("$l$", "$b$"), "ecliptic": ("λ", "β")}
_MARGIN = 0.06  # of the footprint's extent, on each side
_SAMPLES = 900  # along each axis


def masks_figure(workspace: Workspace, frame: str | None) -> Figure:
    """`frame` is the geometry's coordinate system, if that is known."""
    geometry, sharing = workspace.geometry, dict[str, list[str]]()
    for name, field in workspace.fields.items():
        sharing.setdefault(field.mask_digest, []).append(name)
    figure, axes = panels(len(sharing), (6, 3.4), columns=2)
    for panel, names in zip(axes, sharing.values(), strict=True):
        mask = workspace.fields[names[0]].mask
        if isinstance(geometry, Flat):
            height, width = np.degrees(np.abs(np.multiply(geometry.shape, geometry.pixel_size)))
            image = panel.imshow(mask, origin="lower", extent=(0, width, 0, height), vmin=0)
            panel.set(xlabel="x [deg]", ylabel="y [deg]")
        else:
            assert isinstance(geometry, Sphere)
            image = _draw_footprint(panel, geometry, mask)
            longitude, latitude = _ANGLES.get(frame or "", ("longitude", "latitude"))
            panel.set(xlabel=f"{longitude} [deg]", ylabel=f"{latitude} [deg]")
        area = np.sum((np.ravel(mask) > 0) * geometry.areas) * (180 / np.pi) ** 2
        panel.set_title(f"{plain(', '.join(names))}: {area:,.0f} deg²")
        figure.colorbar(image, ax=panel, shrink=0.6, label="weight")
    return figure


def _draw_footprint(panel: Any, geometry: Sphere, mask: Array) -> Any:
    """East is to the left."""
    (west, east), (south, north) = box_around(geometry, mask)
    longitudes, latitudes = np.linspace([east, south], [west, north], _SAMPLES).T
    places = np.radians(np.broadcast_arrays(90 - latitudes[:, None], longitudes % 360))
    values = geometry.values_at(mask, places.reshape(2, -1).T.copy()).reshape(_SAMPLES, -1)
    aspect = 1 / np.mean(np.cos(np.radians(latitudes))) if east - west < 180 else 1
    panel.xaxis.set_major_formatter(lambda x, _: f"{x % 360:g}")
    panel.locator_params(axis="x", steps=[1, 2, 5, 10])  # labels such as 357.5 would touch
    extent = east, west, south, north
    return panel.imshow(values, origin="lower", extent=extent, aspect=aspect, vmin=0)


def box_around(geometry: Sphere, mask: Array) -> tuple[Array, Array]:
    """The ends of its longitudes, which may pass 360, and of its latitudes; in degrees."""
    filled = np.flatnonzero(mask)
    theta, phi = np.degrees(geometry.places_of(filled[:: len(filled) // 10**6 + 1])).T
    longitudes = np.unique(phi % 360)
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    east = longitudes[gaps.argmax()]
    ends = np.array([[east + gaps.max() - 360, east], [90 - theta.max(), 90 - theta.min()]])
    pixel = np.degrees(np.sqrt(np.max(geometry.areas)))
    ends += np.outer(_MARGIN * np.ptp(ends, axis=1) + pixel, [-1, 1])
    return ends[0] if np.ptp(ends[0]) < 360 else np.array([0, 360]), np.clip(ends[1], -90, 90)
