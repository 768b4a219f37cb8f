"""Triangle plots of a posterior: GetDist's for chains, and the grid's own for scans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..inference.grid import PosteriorGrid
from .layout import plain


def grid_contours(grid: PosteriorGrid, labels: Mapping[str, str]) -> Figure:
    """The 68% and 95% regions, without smoothing."""
    count, axes = len(grid.names), grid.axes
    figure = Figure((max(2.8 * count, 4.5), max(2.6 * count, 3.5)), layout="constrained")
    cells = figure.subplots(count, count, sharex="col", squeeze=False)
    mean, covariance = grid.moments()
    names = [f"${labels[name]}$" if labels[name] != name else plain(name) for name in grid.names]
    for (row, column), panel in np.ndenumerate(cells):
        if column > row:
            panel.set_axis_off()
            continue
        panel.locator_params(nbins=4)
        if row == column:
            panel.plot(axes[row], grid.marginal(row))
            sigma = float(np.sqrt(covariance[row, row]))
            panel.set(yticks=[], ylim=(0, None))
            panel.set_title(f"{names[row]} = {_with_error(float(mean[row]), sigma)}", fontsize=10)
        else:
            density = grid.marginal(row, column)
            panel.contourf(
                axes[column], axes[row], density, _levels(density), colors=["#a6c8e8", "#1f6fb4"]
            )
            panel.set_ylabel("" if column else names[row])
        panel.set_xlabel(names[column] if row == count - 1 else "")
    return figure


def _with_error(mean: float, sigma: float) -> str:
    """Both end at the error's second digit."""
    if not 1e-6 < sigma < 1e3:
        return f"{mean:.5g} ± {sigma:.2g}"
    decimals = max(0, 1 - int(np.floor(np.log10(sigma))))
    return f"{mean:.{decimals}f} ± {sigma:.{decimals}f}"


def _levels(density: Array) -> Array:
    ordered = np.sort(density.ravel())[::-1]
    outer, inner = np.interp([0.95, 0.68], np.cumsum(ordered) / ordered.sum(), ordered)
    return np.array([outer * (1 - 1e-9), inner, ordered[0] * (1 + 1e-9)])


def chain_contours(samples: Any, names: Sequence[str]) -> Figure:
    """From GetDist samples."""
    import matplotlib

    matplotlib.use("Agg")
    from getdist import plots

    plotter = plots.get_subplot_plotter(subplot_size=2.4)
    plotter.triangle_plot([samples], list(names), filled=True, title_limit=1)
    return plotter.fig
