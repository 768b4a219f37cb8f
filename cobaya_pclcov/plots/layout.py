"""What the figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common import Array
from ..covariance import Spectrum


def plain(text: str) -> str:
    """Text that Matplotlib draws as it is, without taking any of it for mathematics."""
    return text.replace("$", r"\$")


def panels(
    count: int, size: tuple[float, float], columns: int = 4, rows_each: int = 1
) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels: axes, or for `rows_each` = 2 a main and a lower axes each."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    if rows_each == 1:
        return figure, [figure.add_subplot(cells[index]) for index in range(count)]
    split = (cells[i].subgridspec(2, 1, height_ratios=(3, 1), hspace=0) for i in range(count))
    return figure, [cell.subplots(sharex=True) for cell in split]


def draw_matrix(
    axes: Any, matrix: Array, spectra: Sequence[tuple[Spectrum, Array]], limit: float
) -> Any:
    """A matrix over the data vector, with its spectra named along the side."""
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit)
    for _, points in spectra[1:]:
        for line in (axes.axhline, axes.axvline):
            line(points[0] - 0.5, color="0.6", linewidth=0.3)
    centres, labels = (
        [np.mean(points) for _, points in spectra],
        [plain(s.label) for s, _ in spectra],
    )
    size = min(8, 240 / len(spectra))
    axes.set_yticks(centres, labels, fontsize=size)
    axes.set_xticks(centres, labels, fontsize=size, rotation=90)
    return image
