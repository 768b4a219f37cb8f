"""The figure of a survey's masks."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..common import Array, shortened
from ..covariance import Sphere, Workspace
from .layout import panels, plain

_ANGLES = {"equatorial": ("RA", "Dec"), "galactic": ("$l$", "$b$"), "ecliptic": ("λ", "β")}
_MARGIN = 0.06  # of the footprint's extent, on each side
_SAMPLES = 900  # along each axis
_CAP = 40  # degrees of latitude, beyond which a wide footprint is drawn about its pole


def masks_figure(workspace: Workspace, frame: str | None, wcs: Any = None) -> Figure:
    """`frame` is the geometry's coordinate system, if that is known; `wcs` that of flat masks."""
    geometry, sharing = workspace.geometry, dict[str, list[str]]()
    for name, field in workspace.fields.items():
        sharing.setdefault(field.mask_digest, []).append(name)
    figure, axes = panels(len(sharing), (6, 3.4), columns=2)
    angles = _ANGLES.get(frame or "", ("longitude", "latitude"))
    labels = [f"{angle} [deg]" for angle in angles]
    for panel, names in zip(axes, sharing.values(), strict=True):
        mask = workspace.fields[names[0]].mask
        if isinstance(geometry, Sphere):
            image = _draw_footprint(panel, geometry, mask, labels)
        else:
            image = _draw_image(panel, mask, wcs, labels)
        area = np.sum((np.ravel(mask) > 0) * geometry.areas) * (180 / np.pi) ** 2
        size = f"{area:,.0f}" if area >= 10 else f"{area:.2g}"
        image.axes.set_title(plain(fill(f"{shortened(names, 60)}: {size}\xa0deg²", 45)))
        figure.colorbar(image, ax=image.axes, shrink=0.6, label="weight / largest")
    return figure


def _projected(panel: Any, projection: Any) -> Any:
    """New axes in the place of the `panel`."""
    figure, place = panel.figure, panel.get_subplotspec()
    panel.remove()
    return figure.add_subplot(place, projection=projection)


def _draw_image(panel: Any, mask: Array, wcs: Any, labels: list[str]) -> Any:
    """The pixels as they are stored, under the sky's grid."""
    panel = _projected(panel, wcs)
    for angle, label in zip(panel.coords, labels, strict=True):
        angle.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        angle.set_axislabel(label)
        angle.set_ticklabel(exclude_overlapping=True)
        angle.grid(color="0.6", linewidth=0.4)
    return panel.imshow(mask / mask.max(), origin="lower", vmin=0, vmax=1)


def _draw_footprint(panel: Any, geometry: Sphere, mask: Array, labels: list[str]) -> Any:
    """As seen from inside: with north up, east is to the left."""
    (west, east), (south, north) = box_around(geometry, mask)
    pole = int(south > _CAP) - int(north < -_CAP) if east - west > 120 else 0
    if pole:
        west, east, (south, north) = 0, 360, (south, 90) if pole > 0 else (-90, north)
    longitudes, latitudes = np.linspace([east, south], [west, north], _SAMPLES).T
    places = np.radians(np.broadcast_arrays(90 - latitudes[:, None], longitudes % 360))
    values = geometry.values_at(mask, places.reshape(2, -1).T.copy()).reshape(_SAMPLES, -1)
    values = values / mask.max()
    if pole:
        panel = _projected(panel, "polar")
        image = panel.pcolormesh(np.radians(longitudes), latitudes, values, vmin=0, vmax=1)
        panel.set(ylim=(90 * pole, south if pole > 0 else north), theta_direction=-pole)
        panel.set_xlabel(f"{labels[0]} around; {labels[1]} outwards")
        panel.yaxis.set_major_locator(MaxNLocator(4))
        for label in panel.get_yticklabels():
            label.set(size=8, bbox={"color": "white", "alpha": 0.7, "pad": 0.5})
        return image
    aspect = 1 / np.mean(np.cos(np.radians(latitudes))) if east - west < 180 else 1
    panel.set(xlabel=labels[0], ylabel=labels[1])
    panel.xaxis.set_major_formatter(lambda x, _: f"{x % 360:g}")
    if east - west > 100:  # steps that divide 360 stay round across it
        panel.xaxis.set_major_locator(MultipleLocator(30 if east - west < 220 else 60))
    else:
        panel.locator_params(axis="x", steps=[1, 2, 5, 10])  # labels such as 357.5 would touch
    extent = east, west, south, north
    return panel.imshow(values, origin="lower", extent=extent, aspect=aspect, vmin=0, vmax=1)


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
