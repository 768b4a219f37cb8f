"""The sampled parameters that change the cosmology, as coordinates between −1 and 1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common import Array

# Sampled in logarithms, down to these values. Below them the direct calculation serves.
_LOGARITHMIC = {"omegam": 0.08, "omch2": 0.02, "H0": 20, "sigma8": 0.2, "S8": 0.2, "As": 1e-10}


class Marginal(NamedTuple):
    """What matters of a parameter's prior, and where to start looking."""

    low: float
    high: float
    mean: float
    sigma: float
    """Infinite for a flat prior without ends."""
    start: float


@dataclass(frozen=True, eq=False)
class Space:
    cosmological: Mapping[str, Marginal]
    """The coordinates."""
    is_slow: Array
    """Whether each needs a run of the Boltzmann code."""
    nuisance: Mapping[str, Marginal]
    """The other parameters that the likelihoods vary."""
    inputs: Callable[[Mapping[str, float]], dict[str, float]]
    """From values of all these, to what the components are given."""

    def __len__(self) -> int:
        return len(self.cosmological)

    @cached_property
    def _is_log(self) -> Array:
        priors = self.cosmological.items()
        return np.array([p.high > 2 * _LOGARITHMIC.get(name, np.inf) for name, p in priors], bool)

    @cached_property
    def _ends(self) -> Array:
        ends = np.array([prior[:2] for prior in self.cosmological.values()]).T
        floors = [_LOGARITHMIC.get(name, 0) for name in self.cosmological]
        ends[0] = np.where(self._is_log, np.maximum(ends[0], floors), ends[0])
        return self._stretched(ends)

    def _stretched(self, values: Array) -> Array:
        return np.log(np.maximum(values, 1e-300), out=np.array(values, float), where=self._is_log)

    def coordinates(self, values: Array) -> Array:
        """Of values (..., n) of the cosmological parameters."""
        low, high = self._ends
        return 2 * (self._stretched(values) - low) / (high - low) - 1

    def values(self, coordinates: Array) -> Array:
        low, high = self._ends
        stretched = low + (high - low) * (np.asarray(coordinates) + 1) / 2
        return np.exp(stretched, out=stretched, where=self._is_log)

    def point(self, values: Array, nuisance: Array | None = None) -> dict[str, float]:
        """The components' inputs. Nuisance parameters default to their starting values."""
        starts = [prior.start for prior in self.nuisance.values()]
        both = [*values, *(starts if nuisance is None else nuisance)]
        return self.inputs(dict(zip([*self.cosmological, *self.nuisance], both, strict=True)))
