"""Mode counting: the full-sky covariance over a sky fraction (the paper's section 2.4)."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...common import Array
from ..fields import Signal, Spectrum
from ..workspace import Workspace


def knox_covariance(workspace: Workspace, signal: Signal, spectra: Sequence[Spectrum]) -> Array:
    """f_sky is ⟨w_a w_b⟩⟨w_c w_d⟩ / ⟨w_a w_b w_c w_d⟩: the area, for a mask of zeros and ones."""
    fields, geometry = workspace.fields, workspace.geometry
    modes = geometry.degrees_of_freedom(workspace.binning)
    mean = workspace.moment

    @cache
    def power(a: str, b: str) -> Array:
        total = workspace.isotropic(signal, a, b)
        if level := workspace.noise_level(a, b):
            total = total + workspace.unit(a) * level
        return total @ workspace.band_means.T

    def block(first: Spectrum, second: Spectrum) -> Array:
        (a, b), (c, d) = first.pair, second.pair
        i, j = divmod(workspace.component_index(first), fields[b].size)
        k, n = divmod(workspace.component_index(second), fields[d].size)
        wick = power(a, c)[i, k] * power(b, d)[j, n] + power(a, d)[i, n] * power(b, c)[j, k]
        variance = wick / modes * mean(a, b, c, d) / (mean(a, b) * mean(c, d))
        return np.diag(variance)[np.ix_(first.kept(len(modes)), second.kept(len(modes)))]

    matrix = np.block([[block(first, second) for second in spectra] for first in spectra])
    return (matrix + matrix.T) / 2
