"""Columns of the covariance from probes: each probe's estimate for one band of coupled spectra."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ....common import Array
from ...estimator.decoupling import Decoupling
from ...fields import Pair, Signal
from ...workspace import Workspace
from ..contractions import Contractions
from .components import Components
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
        pairs: Sequence[Pair],
    ) -> None:
        """Only the `pairs` of fields are probed, each given in one order. Others count as 0."""
        self._decoupling, self._shares = decoupling, shares
        own = self._components = Components(workspace.fields, decoupling, pairs)
        grid.prepare(sorted({masks for pair in pairs for masks in contractions.products(*pair)}))
        self._sigma, self._binning = grid.covariance(signal, pairs), grid.binning
        self._masks = {name: workspace.fields[name].mask_digest for name in self._sigma.spins}
        self._edges = grid.bands.edges
        self._own_means = {
            name: grid.geometry.analysis(self._sigma.masks[name][None], 0)[0]
            for name in self._sigma.spins
            if workspace.fields[name].is_centred
        }
        self._removal = removal and removal.on(grid.geometry)
        self.basis_sizes = grid.geometry.degrees_of_freedom(self._binning)
        self._control = ControlVariate(workspace, contractions, own, grid)
        self._self_pairs = SelfPairs(workspace, contractions, own.first, grid.geometry.lmax)

    def in_batches(self) -> Self:
        """For random probes, whose scatter is far above the rounding of single precision."""
        other, sigma = copy(self), self._sigma
        each = self._components.count / sum(1 + bool(spin) for spin in sigma.spins.values())
        geometry = sigma.geometry.for_batches(list(sigma.spins.values()), each)
        other._sigma = replace(sigma, geometry=geometry)
        return other

    def without_self_pairs(self, band: int) -> Array | int:
        """What to add to a column for the catalogues' estimator."""
        if not self._self_pairs.is_needed:
            return 0
        change = self._self_pairs.change(self._components.sources, band)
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
        arguments = self._masks, probe, self._removal, self._own_means, binning, ends
        return binning.products(responses(self._sigma, self._components, *arguments))

    def _column(self, traces: Array, band: int) -> Array:
        """X_p from traces [(c, a), (d, b), q]: equation (1), then D on the side of q."""
        return self._decoupled(self._components.wick(traces), band)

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
