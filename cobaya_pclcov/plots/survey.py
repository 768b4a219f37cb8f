"""Figures of a survey and its fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..covariance import Spectrum
from ..simulations.comparison import correlation
from ..spectra.tracers import Tracer
from .layout import draw_matrix, panels, plain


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
        # Matplotlib would put the exponent where the title is.
        exponent = int(np.log10(np.max(ell * (np.abs(data[points]) + sigma[points])) or 1) // 1)
        scale = ell / 10.0**exponent
        upper.errorbar(ell, scale * data[points], scale * sigma[points], **style)
        upper.plot(ell, scale * model[points], color="C3", zorder=3)
        upper.set_title(f"{plain(spectrum.label)}\n{verdict}", fontsize=9)
        upper.set_ylabel(rf"$10^{{{-exponent}}}\,\ell\,C_\ell$")
        residual = (data - model)[points] / sigma[points]
        lower.axhspan(-1, 1, color="0.88")
        lower.plot(ell, residual, "o", markersize=2.5)
        limit = max(3, 1.15 * np.nanmax(np.abs(residual)))
        lower.set(xlabel=r"$\ell$", ylabel=r"$\Delta/\sigma$", ylim=(-limit, limit))
        lower.set_yticks(float(f"{0.7 * limit:.1g}") * np.array([-1, 0, 1]))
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
