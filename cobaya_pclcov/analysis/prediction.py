"""The data vector that a cosmology predicts."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..common import Array
from ..covariance.fields import Window
from ..spectra.tables import Tables
from ..survey.spectra.corrections import Corrections
from ..survey.survey import Survey


class Prediction:
    """The spectra at the nodes in ℓ, times one matrix per block: its window, a spline and any
    factors. The sums of the `corrections` come last.

    `windows` give each block's response to E modes, and `from_b`, if there are any, to B modes.
    """

    def __init__(
        self,
        survey: Survey,
        corrections: Corrections,
        windows: Sequence[Window],
        from_b: Sequence[Window] | None = None,
    ) -> None:
        selection = survey.selection
        self.grid, self.corrections = survey.grid, corrections
        self.projection = survey.projection(selection.pairs, b_modes=from_b is not None)
        rows, splines = self.projection.rows, dict[bytes, Array]()
        self._blocks = []
        for mode, responses in (("E", windows), ("B", from_b or ())):
            for (block, place), (ells, weights) in zip(selection, responses, strict=False):
                if (row := (*block.spectrum.pair, mode)) in rows and weights.any():
                    if (key := ells.tobytes()) not in splines:
                        splines[key] = self.grid.ell_interpolation(ells)
                    matrix = corrections.factors[place, None] * (weights @ splines[key])
                    self._blocks.append((place, rows.index(row), matrix))
        self.shape = len(selection), len(rows) * self.grid.n_ell
        """Of `matrix`."""

    @property
    def cache_key(self) -> tuple[object, ...]:
        blocks = [(place.start, row, matrix) for place, row, matrix in self._blocks]
        return self.projection, blocks, self.shape, self.corrections

    def __call__(self, tables: Tables, params: Mapping[str, float]) -> Array:
        return self.of_spectra(self.projection.spectra(tables, params), params)

    def of_spectra(self, spectra: Array, params: Mapping[str, float]) -> Array:
        return self.from_nodes(spectra) + self.corrections.added(params)

    def from_nodes(self, spectra: Array) -> Array:
        """The part that is linear in the spectra."""
        vector = np.zeros(self.shape[0])
        for place, row, matrix in self._blocks:
            vector[place] += matrix @ spectra[row]
        return vector

    @property
    def matrix(self) -> Array:
        """`from_nodes` as one matrix on the flattened spectra."""
        result = np.zeros(self.shape)
        for place, row, matrix in self._blocks:
            result[place, row * self.grid.n_ell : (row + 1) * self.grid.n_ell] = matrix
        return result
