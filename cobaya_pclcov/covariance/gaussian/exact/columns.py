"""Columns of the covariance from probes: each probe's estimate for one band of coupled spectra."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations_with_replacement

import numpy as np

from ....common import Array
from ...estimator.decoupling import Decoupling
from ...fields import Signal
from ...workspace import Workspace
from ..contractions import Contractions
from .control import ControlVariate
from .grid import ProbeGrid
from .probes import Probe, basis_probe, random_probe, responses
from .removal import Removal
from .self_pairs import SelfPairs


class Columns:
    """The probes of one grid. With D the decoupling, the covariance is

        Σ_p X_p D_pᵀ + its transpose,      X_p = D (h_qp Cov[(a, b, q), (c, d, p)]).

    The *column* X_p and the weights D_p are both (n_points, n_sources). The `shares` h_qp and h_pq
    add up to 1. Making one is a collective step of the workers.
    """

    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        decoupling: Decoupling,
        contractions: Contractions,
        grid: ProbeGrid,
        shares: Array,
        removal: Removal | None,
    ) -> None:
        self._decoupling, self._shares, names = decoupling, shares, decoupling.names
        self._masks = {name: workspace.fields[name].mask_digest for name in names}
        sizes = np.cumsum([0] + [workspace.fields[name].size for name in names])
        first, self._size = dict(zip(names, sizes.tolist(), strict=False)), int(sizes[-1])
        # (2, n_sources): the components a and b of each source.
        self._sources = np.array(
            [
                (first[group.pair[0]] + i, first[group.pair[1]] + j)
                for group in decoupling.groups
                for i, j in group.sources
            ]
        ).T
        pairs = combinations_with_replacement(names, 2)
        grid.prepare(sorted({own for pair in pairs for own in contractions.products(*pair)}))
        self._sigma, self._binning = grid.covariance(signal, names), grid.binning
        self._edges = grid.bands.edges
        self._own_means = {
            name: grid.geometry.analysis(self._sigma.masks[name][None], 0)[0]
            for name in names
            if workspace.fields[name].is_centred
        }
        self._removal = removal and removal.on(grid.geometry)
        self.basis_sizes = grid.geometry.degrees_of_freedom(self._binning)
        self._control = ControlVariate(workspace, contractions, first, grid)
        self._self_pairs = SelfPairs(workspace, contractions, first, grid.geometry.lmax)

    @contextmanager
    def in_batches(self) -> Iterator[None]:
        """For random probes, whose scatter is far above the rounding of single precision."""
        self._sigma.geometry.prepare_batches(list(self._sigma.spins.values()), self._size)
        yield
        self._sigma.geometry.forget_batches()

    def without_self_pairs(self, band: int) -> Array | int:
        """What to add to a column for the catalogues' estimator."""
        if not self._self_pairs.is_needed:
            return 0
        change = self._self_pairs.change(self._sources, band)
        return self._decoupled(change[..., self._rows_of(band)], band)

    def from_basis(self, band: int, index: int) -> Array:
        """One term of the sum that gives the column without error."""
        probe = basis_probe(self._sigma.geometry, self._binning, band, index)
        return self._column(self._traces(probe, band), band)

    def approximate(self, band: int) -> Array:
        """The column by the control variate."""
        return self._column(self._control.mean(band, self._rows_of(band)), band)

    def correction(self, band: int, seed: tuple[int, ...]) -> tuple[Array, Array]:
        """A random estimate of what `approximate` lacks, and the probe's two excesses of power."""
        probe = random_probe(self._sigma.geometry, self._binning, band, seed)
        control, excess = self._control.sample(probe, band, self._rows_of(band))
        return self._column(np.subtract(self._traces(probe, band), control, control), band), excess

    def _rows_of(self, band: int) -> Array:
        """The bands q that have a share in its column. All arrays by q hold only these."""
        return np.flatnonzero(self._shares[: len(self._binning.modes), band])

    def _traces(self, probe: Probe, band: int) -> Array:
        """One probe's estimate of equation (2), [(c, a), (d, b), q]."""
        rows, edges = self._rows_of(band), self._edges
        binning, ends = self._binning.only(rows), (int(edges[rows[0]]), int(edges[rows[-1] + 1]))
        found = responses(
            self._sigma, self._masks, probe, self._removal, self._own_means, binning, ends
        )
        return binning.products(found.reshape(len(found) ** 2, -1))

    def _column(self, traces: Array, band: int) -> Array:
        """X_p from traces [(c, a), (d, b), q]: equation (1), then D on the side of q."""
        traces = traces.reshape(*[self._size] * 4, -1)  # [c, a, d, b, q]
        # a and b run down the sources of the rows, and c and d along those of the column.
        (a, b), (c, d) = self._sources[:, :, None], self._sources[:, None, :]
        return self._decoupled(traces[c, a, d, b] + traces[d, a, c, b], band)

    def _decoupled(self, coupled: Array, band: int) -> Array:
        """X_p from the covariance [(a, b), (c, d), q]."""
        size = len(coupled)
        wick = np.zeros((size, len(self._shares), size))  # [(a, b), q, (c, d)]
        wick[:, self._rows_of(band)] = coupled.transpose(0, 2, 1)
        wick *= self._shares[:, band, None]
        result = np.empty((self._decoupling.size, size))
        for group in self._decoupling.groups:
            # [point, ((a, b), q)] @ [((a, b), q), (c, d)], over the sources of one pair
            result[group.points] = group.matrix @ wick[group.place].reshape(-1, size)
        return result
