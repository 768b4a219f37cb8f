"""Figures that compare covariances with a reference."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from ..simulations.comparison import correlation
from ..simulations.validation import GOOD_ENOUGH, Validation
from .layout import draw_matrix, panels

_NOISE = {"color": "0.82", "linewidth": 0}


def validation_figures(validation: Validation) -> Iterator[tuple[str, Figure]]:
    yield "errors", _errors(validation)
    yield "rows", _rows(validation)
    yield "correlations", _correlations(validation)
    yield "eigenvalues", _eigenvalues(validation)
    yield "chi2", _chi2(validation)


def _errors(validation: Validation) -> Figure:
    reference, ells = validation.reference, validation.ells
    figure, axes = panels(len(validation.kinds), (4.5, 3.4), 3)
    for panel, (kind, spectra) in zip(axes, validation.kinds.items(), strict=True):
        noise = 200 * reference.noise[spectra[0]]
        panel.fill_between(ells[spectra[0]], -noise, noise, label="2 × reference noise", **_NOISE)
        for colour, (method, matrix) in enumerate(validation.matrices.items()):
            error = 100 * reference.sigma_error(matrix)
            for number, points in enumerate(spectra):
                label = None if number else method
                panel.plot(
                    ells[points], error[points], ".-", c=f"C{colour}", lw=0.8, ms=3, label=label
                )
        for level in (-100 * GOOD_ENOUGH, 100 * GOOD_ENOUGH):
            panel.axhline(level, color="k", linestyle=":", linewidth=0.8)
        panel.set_yscale("symlog", linthresh=10, linscale=1.5)
        panel.set(xscale="log", title=kind, xlabel=r"$\ell$", ylabel="error of σ [%]")
        panel.yaxis.set_major_formatter("{x:g}")
    axes[0].legend(fontsize=8)
    return figure


def _rows(validation: Validation) -> Figure:
    """Three rows of the first spectrum of each kind, over the reference's σσ'."""
    reference = validation.reference
    sigma = np.sqrt(np.diag(reference.matrix))
    figure, axes = panels(len(validation.kinds), (4.5, 3.4), 3)
    for panel, (kind, (points, *_)) in zip(axes, validation.kinds.items(), strict=True):
        for number, place in enumerate(np.unique(np.array([1, 3, 5]) * len(points) // 6)):
            row, near = points[place], points[max(place - 2, 0) : place + 3]
            ell, scale = validation.ells[near], sigma[row] * sigma[near]
            noise = np.sqrt(2) * reference.noise[row]
            label = None if number else reference.name
            panel.errorbar(
                ell, reference.matrix[row, near] / scale, noise, fmt="ko", ms=4, label=label
            )
            for colour, (method, matrix) in enumerate(validation.matrices.items()):
                label = None if number else method
                panel.plot(ell, matrix[row, near] / scale, c=f"C{colour}", lw=1, label=label)
        panel.set(title=kind, xlabel=r"$\ell'$", ylabel=r"Cov$(\ell, \ell')\,/\,\sigma\sigma'$")
    axes[0].legend(fontsize=8)
    return figure


def _correlations(validation: Validation) -> Figure:
    truth = correlation(validation.reference.matrix)
    noise = np.sqrt(2) * np.median(validation.reference.noise)
    figure, axes = panels(len(validation.matrices), (5.6, 5.2), 3)
    for panel, (method, matrix) in zip(axes, validation.matrices.items(), strict=True):
        image = draw_matrix(
            panel, correlation(matrix) - truth, validation.spectra, max(0.1, 5 * noise)
        )
        panel.set_title(f"{method} − {validation.reference.name}")
    figure.colorbar(
        image, ax=axes, shrink=0.6, label=f"difference of correlations (noise {noise:.3f})"
    )
    return figure


def _eigenvalues(validation: Validation) -> Figure:
    reference, points = (
        validation.reference,
        validation.groups.get("no B", validation.groups["all"]),
    )
    truth = np.linalg.eigvalsh(reference.matrix[np.ix_(points, points)])[::-1]
    figure, ((upper, lower),) = panels(1, (7, 6), rows_each=2)
    upper.semilogy(truth, "k", linewidth=2.5, label=reference.name)
    noise = 400 * np.median(reference.noise)
    lower.axhspan(-noise, noise, **_NOISE)
    for method, matrix in validation.matrices.items():
        values = np.linalg.eigvalsh(matrix[np.ix_(points, points)])[::-1]
        upper.semilogy(values, linewidth=1, label=method)
        lower.plot(100 * (values / truth - 1), linewidth=1)
    upper.set(ylabel="eigenvalue, without B modes")
    upper.legend()
    lower.set(xlabel="rank", ylabel="difference [%]", ylim=(-25, 25))
    return figure


def _chi2(validation: Validation) -> Figure:
    figure, axes = panels(len(validation.groups), (4, 3), 4)
    for panel, (kind, points) in zip(axes, validation.groups.items(), strict=True):
        expected = stats.chi2(len(points))
        x = np.linspace(expected.ppf(1e-4) * 0.8, expected.isf(1e-4) * 1.2, 60)
        panel.plot(x, expected.pdf(x), "k--", label="χ² distribution")
        for colour, (method, matrix) in enumerate(validation.matrices.items()):
            chi2 = validation.reference.chi2(matrix, points)
            if chi2 is None:
                panel.plot([], [], c=f"C{colour}", label=f"{method}: not PD")
            elif len(chi2) == 1:  # without simulations, only the mean is known
                panel.axvline(chi2[0], c=f"C{colour}", label=f"{method}: mean")
            else:
                density = np.histogram(chi2, x)[0] / len(chi2) / np.diff(x)
                panel.stairs(density, x, color=f"C{colour}", label=method)
        panel.set(title=kind, xlabel="χ²", yticks=[])
        panel.legend(fontsize=7)
    return figure
