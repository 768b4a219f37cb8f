"""The covariance of the masked maps, as an operator. Deprojection and probing both apply it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from ...common import Array
from ..fields import Pair, Signal
from ..geometry.base import Geometry
from ..workspace import Workspace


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

    @classmethod
    def of(cls, workspace: Workspace, signal: Signal, names: Sequence[str]) -> Self:
        masks = {name: workspace.fields[name].weights for name in names}
        return cls(
            workspace.geometry,
            {name: workspace.fields[name].spin for name in names},
            masks,
            {(a, b): workspace.isotropic(signal, a, b) for a, b in product(names, repeat=2)},
            {(a, a): workspace.white_noise(a) for a in names},
        )

    def pull(self, source: str, maps: Array) -> Array:
        """The first half of Σ, which all targets share: Y† w."""
        return self.geometry.analysis(self.masks[source] * maps, 2 * (len(maps) - 1))

    def push(self, target: str, source: str, maps: Array, pulled: Array) -> Array:
        """Σ^(target, source) applied to `maps`, given `pulled = pull(source, maps)`."""
        spectra = self.spectra[target, source]
        filtered = np.zeros((len(spectra), pulled.shape[1]), complex)
        for i, j in np.argwhere(spectra.any(axis=-1)):
            filtered[i] += self.geometry.per_mode(spectra[i, j]) * pulled[j]
        result = self.geometry.synthesis(filtered, self.spins[target])
        result *= self.masks[target]
        if (target, source) in self.local:
            result += self.local[target, source] * maps
        return result
