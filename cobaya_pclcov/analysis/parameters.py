"""What an analysis needs to know of a run's parameters, as plain values and functions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from ..common import Array
from ..options.blinding import Blind
from ..spectra.tables import Tables

Values = Mapping[str, float]
Predict = Callable[[Tables, Values], Array]


@dataclass(frozen=True, eq=False)
class Parameters:
    sampled: dict[str, float]
    """The sampled parameters, at their fiducial values."""
    inputs: dict[str, float]
    """What the model reads there, with the marginalized parameters."""
    given: Collection[str]
    """The inputs that the run sets."""
    varied: Collection[str]
    """Those of them that are not constant."""
    curvatures: Collection[str]
    """The names for Ω_k that are not constant at 0."""
    inputs_at: Callable[[Values], dict[str, float]]
    """From the sampled parameters to those that the run sets."""
    tables_at: Callable[[Values, Values], Tables]
    """From the sampled parameters and the inputs, by direct calculation. All processes call it."""
    hidden_prediction: Callable[[Blind, Predict], Array]
    """At the fiducial point plus the hidden shifts. All processes call it."""
