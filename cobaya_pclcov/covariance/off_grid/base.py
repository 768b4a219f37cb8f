"""What the estimator, the covariances and the simulations ask of a field off the pixels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...common import Array
from .cells import Cells, Monomial

SIGNAL_REACH = 1.5
"""Times lmax: without maps, the windows have every multipole so far up; see `fine_structure`."""
MASK_REACH = 1 + SIGNAL_REACH
"""Times lmax: so far up, a catalogue's weights couple that signal to the bands."""


class Sums(NamedTuple):
    """What a catalogue gives the estimator, in place of a map."""

    coefficients: Array
    """Of the weighted field, (components, n_modes)."""
    self_pairs: float = 0.0
    """The flat power that pairs of a point with itself give each component."""
    simulated: Mapping[str, Array] = MappingProxyType({})
    """In a simulation, the weighted values (components, n_rows) of each set of points, by key."""


class Factor(ABC):
    """A mask, or the weighted variance of a noise.

    Attributes:
        stand_in: Its average over each pixel of the geometry.
        is_exact: Whether that is all there is to it.
        cells: For random points, their sums in cells, of which it is `scale` times `monomial`.
        self_pairs: For those, the flat power that pairs of a point with itself give its spectrum.
    """

    stand_in: Array
    is_exact: bool = False
    cells: Cells | None = None
    monomial: Monomial = (1, 0)
    scale: float = 1.0
    self_pairs: float = 0.0

    @abstractmethod
    def modes(self, lmax: int, *, iterated: bool = False) -> Array:
        """Its coefficients (n_modes,). `iterated` asks for those of the matrix that decouples."""

    def parts(self) -> Cells:
        """For random points, their `cells.in_parts`."""
        raise NotImplementedError("This factor is no set of points.")


class Coincidences(NamedTuple):
    """Over a catalogue's points: Σ w² of those that are its mask, and the variance of w × field."""

    ww: float
    v: float

    def signal_share(self, variance: float) -> float:
        """Of v, for a signal of this variance per component."""
        return variance * self.ww / self.v


class OffGrid:
    """
    Attributes:
        key: A digest of all that its mask and its noise depend on.
        coincidences: None for a map. A catalogue's bandpowers leave out the pairs of a point with
            itself, and with them the bias of the noise.
        coloured: The part of the noise that is not white, up to lmax.
        beyond: How that goes on.
        stated: Its coupled spectrum, if that is what the user gave.
    """

    key: str
    mask: Factor
    noise: Factor
    coincidences: Coincidences | None = None
    coloured: Array | float = 0.0
    beyond: Array = np.zeros(0)
    stated: Array | None = None
