"""The whitened difference between a prediction and the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..common import Array
from ..spectra.tables import Tables
from ..whitening import Whitening
from .prediction import Prediction


@dataclass(frozen=True, eq=False)
class WhitenedResiduals:
    prediction: Prediction
    data: Array
    whitening: Whitening

    def __call__(self, tables: Tables, params: Mapping[str, float]) -> Array:
        """A vector whose square is χ², before any correction for simulations."""
        return self.of_spectra(self.prediction.projection.spectra(tables, params), params)

    def of_spectra(self, spectra: Array, params: Mapping[str, float]) -> Array:
        if self.compression is not None:
            amplitudes = self.prediction.corrections.values(params)
            weights = np.concatenate([spectra.ravel(), amplitudes, [-1]])
            return linalg.blas.dtrmv(self.compression, weights)
        return self.whitening.whiten(self.prediction.of_spectra(spectra, params) - self.data)

    @cached_property
    def compression(self) -> Array | None:
        """If the spectra have fewer nodes than the data have points: a triangle that rotates the
        residual into as many numbers as there are nodes and amplitudes, and one more."""
        (n_points, n_nodes), corrections = self.prediction.shape, self.prediction.corrections
        if n_nodes + len(corrections.amplitudes) >= n_points:
            return None
        columns = self.prediction.matrix, corrections.templates, self.data - corrections.constant
        both = self.whitening.whiten(np.column_stack(columns))
        return np.asfortranarray(linalg.qr(both, mode="raw", check_finite=False)[1])
