"""A posterior on a regular grid, and its file. docs/conventions.md describes the format."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common import Array
from ..io.files import Source, atomic_write

FORMAT = 1
SUFFIX = ".grid.npz"

_EDGE = 1e-3  # of the marginal's peak, above which the grid cuts the posterior off
_RESOLVED = 0.7  # the narrowest standard deviation, in cells, that sums still get right


@dataclass(frozen=True, eq=False)
class PosteriorGrid:
    """Cells of equal size, evaluated at their centres.

    Attributes:
        names: The n parameters.
        limits: The outer edges of the cells, (n, 2).
        logpost: One axis per parameter; NaN where not yet evaluated.
        columns: The names of the log-priors, log-likelihoods and derived parameters.
        details: Their values in each cell, on a last axis.
    """

    names: list[str]
    limits: Array
    logpost: Array
    columns: list[str]
    details: Array

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """The grid in the file `path`, which GridScan names PREFIX.grid.npz."""
        source = Source("output", Path(path))
        with source.reading("a grid"), np.load(path) as stored:
            source.check_format(stored["format"], FORMAT)
            names, columns = stored["names"].tolist(), stored["columns"].tolist()
            return cls(names, stored["limits"], stored["logpost"], columns, stored["details"])

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = vars(self)
        with atomic_write(path) as temporary:
            np.savez(temporary, format=FORMAT, **arrays)

    @property
    def axes(self) -> list[Array]:
        """The centres of the cells along each parameter."""
        sizes = zip(self.limits, self.logpost.shape, strict=True)
        return [low + (np.arange(n) + 0.5) * (high - low) / n for (low, high), n in sizes]

    @property
    def weights(self) -> Array:
        """The posterior over its highest value."""
        return np.nan_to_num(np.exp(self.logpost - np.nanmax(self.logpost)))

    def point(self, cell: int) -> Array:
        index = np.array(np.unravel_index(cell, self.logpost.shape))
        return self.limits[:, 0] + (index + 0.5) * np.ptp(self.limits, axis=1) / self.logpost.shape

    def marginal(self, *axes: int) -> Array:
        return np.einsum(self.weights, range(len(self.names)), axes)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of the parameters."""
        points = np.reshape(np.meshgrid(*self.axes, indexing="ij"), (len(self.names), -1))
        weights = self.weights.ravel()
        covariance = np.cov(points, aweights=weights, ddof=0)
        return np.average(points, axis=1, weights=weights), np.atleast_2d(covariance)

    def faults(self, prior_bounds: Array) -> Iterator[str]:
        """Where the grid cuts the posterior off or does not resolve it."""
        cells = np.ptp(self.limits, axis=1) / self.logpost.shape
        for axis, name in enumerate(self.names):
            marginal = self.marginal(axis)
            for side, word in enumerate(("lower", "upper")):
                room = (prior_bounds[axis, side] - self.limits[axis, side]) * (2 * side - 1)
                height = marginal[-side] / marginal.max()
                if height > _EDGE and room > 1e-6 * cells[axis]:
                    yield (
                        f"The grid cuts off the posterior at the {word} end of {name}, where it is "
                        f"still {height:.1%} of its peak. Widen `range`, or raise `sigmas`."
                    )
        narrowest = np.linalg.eigvalsh(self.moments()[1] / np.outer(cells, cells))[0]
        if narrowest < _RESOLVED**2:
            yield (
                "The grid under-resolves the posterior: its narrowest standard deviation is "
                f"{np.sqrt(max(narrowest, 0)):.2f} cells. Raise `points`, "
                "narrow `range`, or sample "
                "parameters that are less degenerate."
            )
