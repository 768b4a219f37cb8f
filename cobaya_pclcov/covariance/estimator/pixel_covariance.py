"""The covariance of the masked maps, as an operator that probes go through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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


class Pulled(NamedTuple):
    source: str
    maps: Array
    modes: Array
    """Their `pull`."""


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

    def push(self, target: str, probes: Sequence[Pulled], low: int, high: int) -> Array:
        """Y† Σ^(target, source) applied to each; (n, components, n_modes), for those multipoles."""
        mask = self.masks[target]

        def weigh(index: int, values: Array) -> None:
            source, maps, _ = probes[index]
            if (target, source) in self.local:
                compiled(_weigh_and_add)(values, mask, self.local[target, source], maps)
            else:
                values *= mask

        skies = [filtered(self.geometry, self.spectra[target, p.source], p.modes) for p in probes]
        return self.geometry.through_pixels(np.array(skies), weigh, low, high)


def _weigh_and_add(result: Array, mask: Array, local: Array, maps: Array) -> None:
    for row in range(len(result)):
        for i in range(len(mask)):
            result[row, i] = mask[i] * result[row, i] + local[i] * maps[row, i]
