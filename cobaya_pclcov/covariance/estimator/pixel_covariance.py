"""The covariance of the masked maps, as an operator that probes go through."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ..fields import Pair
from ..geometry.base import Geometry


def filtered(geometry: Geometry, spectra: Array, modes: Array) -> Array:
    """C times coefficients, for spectra (components, components, n_ell)."""
    result = np.zeros((len(spectra), modes.shape[1]), complex)
    for i, j in np.argwhere(spectra.any(axis=-1)):
        result[i] += geometry.per_mode(spectra[i, j]) * modes[j]
    return result


@dataclass(frozen=True, eq=False)
class PixelCovariance:
    """Σ^ab = w_a Y C^ab Y† w_b + a part that acts pixel by pixel, with Y the synthesis."""

    geometry: Geometry
    spins: Mapping[str, int]
    masks: Mapping[str, Array]
    spectra: Mapping[Pair, Array]
    """(components, components, n_ell)."""
    local: Mapping[Pair, Array]
    """Maps, for the pairs that have such a part: w² times the white noise, for a field itself."""

    def pull(self, source: str, maps: Array) -> Array:
        """The first half of Σ, which all targets share: Y† w."""
        return self.geometry.analysis(self.masks[source] * maps, 2 * (len(maps) - 1))

    def push(self, target: str, source: str, maps: Array, pulled: Array) -> Array:
        """Σ^(target, source) applied to `maps`, given `pulled = pull(source, maps)`. The result
        lasts as that of `brief_synthesis` does."""
        sky = filtered(self.geometry, self.spectra[target, source], pulled)
        result = self.geometry.brief_synthesis(sky, self.spins[target])
        if (target, source) not in self.local:
            return np.multiply(result, self.masks[target], out=result)
        compiled(_weigh_and_add)(result, self.masks[target], self.local[target, source], maps)
        return result


def _weigh_and_add(result: Array, mask: Array, local: Array, maps: Array) -> None:
    for row in range(len(result)):
        for i in range(len(mask)):
            result[row, i] = mask[i] * result[row, i] + local[i] * maps[row, i]
