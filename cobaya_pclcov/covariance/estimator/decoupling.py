"""From coupled bandpowers to the data vector, and likewise for their covariance."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..fields import Pair, Spectrum, pairs_of
from ..workspace import Workspace


class Group(NamedTuple):
    """The points of the data vector that come from one pair of fields."""

    pair: Pair
    sources: list[tuple[int, int]]
    """The coupled components that they draw on, as (component of a, component of b)."""
    matrix: Array
    """(n_points, n_sources × n_bands)."""
    points: Array
    """Their places in the data vector."""
    place: slice
    """That of the sources, among those of all groups."""


class Decoupling:
    """M⁻¹, cut down to the rows of `spectra`. Bands that are not wanted still take part."""

    def __init__(
        self, workspace: Workspace, spectra: Sequence[Spectrum], *, as_scalars: bool = False
    ) -> None:
        kept = [spectrum.kept(len(workspace.bands)) for spectrum in spectra]
        starts = np.cumsum([0, *map(len, kept)])
        self.size, self.n_sources, self._n_bands = int(starts[-1]), 0, len(workspace.bands)
        self.groups: list[Group] = []
        for pair in pairs_of(spectra):
            coupling = workspace.coupling(*pair, as_scalars=as_scalars)
            members = [i for i, spectrum in enumerate(spectra) if spectrum.pair == pair]
            rows = [(workspace.component_index(spectra[i]), kept[i]) for i in members]
            columns = {
                divmod(source, workspace.fields[pair[1]].size): np.vstack(
                    [coupling.inverse(component, source)[bands] for component, bands in rows]
                )
                for source in range(coupling.size)
            }
            sources = [source for source, column in columns.items() if column.any()]
            points = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])
            matrix = np.hstack([columns[source] for source in sources])
            place = slice(self.n_sources, self.n_sources + len(sources))
            self.groups.append(Group(pair, sources, matrix, points, place))
            self.n_sources = place.stop
        self.names = list(dict.fromkeys(name for group in self.groups for name in group.pair))

    def weights(self, band: int) -> Array:
        """The part of M⁻¹ that multiplies one coupled band, (n_points, n_sources)."""
        result = np.zeros((self.size, self.n_sources))
        for group in self.groups:
            result[group.points, group.place] = group.matrix[:, band :: self._n_bands]
        return result

    def vector(self, coupled: Callable[[Pair], Array]) -> Array:
        """The data vector, given each pair's bandpowers as (components, components, n_bands)."""
        result = np.empty(self.size)
        for group in self.groups:
            values = coupled(group.pair)
            result[group.points] = group.matrix @ np.concatenate([values[s] for s in group.sources])
        return result

    def covariance(self, coupled: Callable[[Group, Group], Array]) -> Array:
        """M⁻¹ Cov M⁻ᵀ, given the coupled covariance between the sources of two groups."""
        result = np.empty((self.size, self.size))
        for index, first in enumerate(self.groups):
            for second in self.groups[index:]:
                block = first.matrix @ coupled(first, second) @ second.matrix.T
                if first is second:
                    block = (block + block.T) / 2
                result[first.points[:, None], second.points] = block
                result[second.points[:, None], first.points] = block.T
        return result
