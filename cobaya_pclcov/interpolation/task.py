"""What is to be interpolated, and what has to come out right."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Array
from ..spectra.cosmology import Calculator, Tabulation
from ..spectra.settings import Settings
from ..spectra.tables import Grid, Tables
from .space import Space

Residuals = Callable[[Tables, Mapping[str, float]], Array]
"""The whitened difference between a prediction and the data."""

_DERIVED = 200  # an error of 0.1% in a derived parameter counts as Δχ² = 0.04
_ON = 0.5  # the least size of a switch in the checks


@dataclass(frozen=True, eq=False)
class Task:
    settings: Settings
    grid: Grid
    space: Space
    likelihoods: Sequence[Residuals]
    switches: Sequence[str]
    """Free parameters that hide part of the tables when they are near 0."""
    tolerance: float
    blindings: Sequence[str] = ()
    """The marks of the likelihoods whose data are blinded."""

    @cached_property
    def calculator(self) -> Calculator:
        return Calculator(self.settings)

    @property
    def tabulation(self) -> Tabulation:
        return self.calculator.tabulation(self.grid)

    def residuals(self, tables: Tables, inputs: Mapping[str, float]) -> Array:
        return np.concatenate([residuals(tables, inputs) for residuals in self.likelihoods])

    def seen(self, vector: Array, coordinates: Array, nuisance: Array) -> Array:
        """What a fit must get right: the whitened residuals, and then the numbers from which the
        derived parameters come, which the data may not feel."""
        inputs = self.space.point(coordinates, nuisance)
        inputs |= {name: _ON for name in self.switches if abs(inputs[name]) < _ON}
        tables = Tables.from_vector(np.asarray(vector, float), self.grid)
        return np.append(self.residuals(tables, inputs), _DERIVED * np.log(tables.summary))
