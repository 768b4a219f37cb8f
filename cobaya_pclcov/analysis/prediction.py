"""The data vector that a cosmology predicts."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..common import Array
from ..covariance.fields import Window
from ..spectra.tables import Tables
from ..survey.survey import Survey


class Prediction:
    """The spectra at the nodes in ℓ, times one matrix per block: its window and a spline."""

    def __init__(self, survey: Survey, windows: Sequence[Window]) -> None:
        selection = survey.selection
        self.grid = survey.grid
        self.projection = survey.projection(selection.pairs)
        splines: dict[bytes, Array] = {}
        self._blocks = []
        for (block, place), (ells, weights) in zip(selection, windows, strict=True):
            if ells.tobytes() not in splines:
                splines[ells.tobytes()] = self.grid.ell_interpolation(ells)
            pair = selection.pairs.index(block.spectrum.pair)
            self._blocks.append((place, pair, weights @ splines[ells.tobytes()]))
        self.shape = len(selection), len(selection.pairs) * self.grid.n_ell
        """Of `matrix`."""

    def __call__(self, tables: Tables, params: Mapping[str, float]) -> Array:
        return self.from_nodes(self.projection.spectra(tables, params))

    def from_nodes(self, spectra: Array) -> Array:
        return np.concatenate([matrix @ spectra[pair] for _, pair, matrix in self._blocks])

    @property
    def matrix(self) -> Array:
        """`from_nodes` as one matrix on the flattened spectra."""
        result = np.zeros(self.shape)
        for place, pair, matrix in self._blocks:
            result[place, pair * self.grid.n_ell : (pair + 1) * self.grid.n_ell] = matrix
        return result
