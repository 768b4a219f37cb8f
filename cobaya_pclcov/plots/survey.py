"""Figures of a survey and its fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import healpy as hp
import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..covariance import Flat, Spectrum, Sphere, Workspace
from ..simulations.comparison import correlation
from ..spectra.tracers import Tracer
from .layout import draw_matrix, panels, plain


def masks_figure(workspace: Workspace) -> Figure:
    geometry, sharing = workspace.geometry, dict[str, list[str]]()
    for name, field in workspace.fields.items():
        sharing.setdefault(field.mask_digest, []).append(name)
    figure, axes = panels(len(sharing), (6, 3.2), columns=2)
    for panel, names in zip(axes, sharing.values(), strict=True):
        mask = workspace.fields[names[0]].mask
        if isinstance(geometry, Flat):
            height, width = np.degrees(np.abs(np.multiply(geometry.shape, geometry.pixel_size)))
            image = panel.imshow(mask, origin="lower", extent=(0, width, 0, height), vmin=0)
            panel.set(xlabel="x [deg]", ylabel="y [deg]")
        else:
            assert isinstance(geometry, Sphere)
            image = panel.imshow(_mollweide(geometry, mask), origin="lower", vmin=0)
            panel.set_axis_off()
        area = np.sum((np.ravel(mask) > 0) * geometry.areas) * (180 / np.pi) ** 2
        panel.set_title(f"{plain(', '.join(names))}: {area:,.0f} deg²")
        figure.colorbar(image, ax=panel, shrink=0.6, label="weight")
    return figure


def _mollweide(geometry: Sphere, values: Array) -> Array:
    """East is to the left; off the sky it is −∞, which is not drawn."""

    def pixels(*vector: Array) -> Array:
        return geometry.pixels_at(np.column_stack(hp.vec2ang(np.transpose(vector))))

    return hp.projector.MollweideProj(xsize=1200).projmap(np.append(values, 0), pixels)


def nz_figure(tracers: Mapping[str, Tracer]) -> Figure:
    figure, (panel,) = panels(1, (6, 4))
    reach, labels = 0.0, []
    for name, tracer in tracers.items():
        if tracer.nz:
            z, values = tracer.nz.table
            style = "--" if tracer.type == "shear" else "-"
            panel.plot(z, values / np.trapezoid(values, z), style)
            labels.append(f"{plain(name)} ({tracer.type})")
            reach = max(reach, z[values > 3e-3 * values.max()][-1])
    panel.set(xlabel="z", ylabel="n(z)", xlim=(0, 1.1 * reach))
    # Matplotlib would leave out a label that starts with an underscore.
    panel.legend(panel.lines, [f" {label}" for label in labels])
    return figure


def spectra_figure(
    spectra: Sequence[tuple[Spectrum, Array]],
    ells: Array,
    data: Array,
    model: Array,
    sigma: Array,
    verdicts: Sequence[str],
    title: str,
) -> Figure:
    """Data against a model, with each spectrum's χ² and the residuals in units of σ."""
    figure, axes = panels(len(spectra), (3.8, 3.2), 3 if len(spectra) < 10 else 5, rows_each=2)
    for (upper, lower), (spectrum, points), verdict in zip(axes, spectra, verdicts, strict=True):
        ell = ells[points]
        style: dict[str, Any] = {"fmt": "o", "markersize": 2.5, "elinewidth": 0.8}
        upper.errorbar(ell, ell * data[points], ell * sigma[points], **style)
        upper.plot(ell, ell * model[points], color="C3", zorder=3)
        upper.set_title(f"{plain(spectrum.label)}\n{verdict}", fontsize=9)
        upper.set_ylabel(r"$\ell\,C_\ell$")
        upper.ticklabel_format(axis="y", scilimits=(-2, 3))
        residual = (data - model)[points] / sigma[points]
        lower.axhspan(-1, 1, color="0.88")
        lower.plot(ell, residual, "o", markersize=2.5)
        limit = max(3, 1.15 * np.nanmax(np.abs(residual)))
        lower.set(xlabel=r"$\ell$", ylabel=r"$\Delta/\sigma$", ylim=(-limit, limit))
        if len(ell) > 2 and np.diff(ell)[-1] > 3 * np.diff(ell)[0]:
            lower.set_xscale("log")
    figure.suptitle(title)
    return figure


def terms_figure(
    spectra: Sequence[tuple[Spectrum, Array]], ells: Array, total: Array, added: Mapping[str, Array]
) -> Figure:
    """Each term's share of the variance, by band."""
    figure, axes = panels(len(spectra), (3.4, 2.4), 3 if len(spectra) < 10 else 5)
    shares = {"Gaussian, or as given": 1 - sum(added.values()) / total}
    shares |= {name: variance / total for name, variance in added.items()}
    for panel, (spectrum, points) in zip(axes, spectra, strict=True):
        for name, share in shares.items():
            panel.loglog(ells[points], 100 * share[points], ".-", label=name)
        panel.set(xlabel=r"$\ell$", ylabel="share of the variance [%]", ylim=(0.01, 150))
        panel.set_title(plain(spectrum.label), fontsize=9)
    axes[0].legend(fontsize=8)
    return figure


def correlation_figure(matrix: Array, spectra: Sequence[tuple[Spectrum, Array]]) -> Figure:
    figure, (panel,) = panels(1, (8.5, 7.5))
    image = draw_matrix(panel, correlation(matrix), spectra, 1)
    figure.colorbar(image, ax=panel, shrink=0.8, label="correlation")
    return figure
