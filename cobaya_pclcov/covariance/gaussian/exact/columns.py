"""Columns of the covariance from probes: each probe's estimate for one band of coupled spectra."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ....common import Array
from ...bands import Bands
from ...estimator.decoupling import Decoupling
from ...estimator.pixel_covariance import PixelCovariance
from ...fields import Signal
from ...workspace import Workspace
from ..contractions import Contractions
from .control import ControlVariate
from .probes import Probe, basis_probe, random_probe, responses


class Columns:
    """Probes the first `n_probed` bands. With D the decoupling, the covariance is

        Σ_p X_p D_pᵀ + its transpose,      X_p = D (h_q Cov[(a, b, q), (c, d, p)]).

    The *column* X_p and its `weights` D_p are both (n_points, n_sources). h_q is ½ if band q is
    probed too, because its own column then brings the other half, and 1 otherwise.
    """

    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        decoupling: Decoupling,
        contractions: Contractions,
        n_probed: int,
    ) -> None:
        self._decoupling, self._n_bands = decoupling, len(workspace.bands)
        names = list(dict.fromkeys(name for group in decoupling.groups for name in group.pair))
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
        self._sigma = PixelCovariance.of(workspace, signal, names)
        bands, resample = workspace.bands, np.asarray
        top = int(bands.edges[n_probed])
        smaller = workspace.geometry.reduced(max(2 * top, top + 64))
        if smaller:
            geometry, resample = smaller  # type: ignore[assignment]
            bands = Bands(bands.edges[bands.edges <= geometry.lmax + 1])
            self._sigma = _reduce(workspace, self._sigma, names, geometry.lmax + 1)
            self._sigma = replace(
                self._sigma,
                geometry=geometry,
                masks={name: resample(mask) for name, mask in self._sigma.masks.items()},
                local={pair: resample(values) for pair, values in self._sigma.local.items()},
            )
        self.n_rows = len(bands)
        """The bands that a column reaches."""
        self._binning = self._sigma.geometry.binning(bands)
        self.basis_sizes = self._sigma.geometry.degrees_of_freedom(self._binning)
        self._shares = np.where(np.arange(self.n_rows) < n_probed, 0.5, 1)  # h_q
        grid = self._sigma.geometry, bands, self._binning
        self._control = ControlVariate(workspace, contractions, first, grid, resample)

    def from_basis(self, band: int, index: int) -> Array:
        """One term of the sum that gives the column without error."""
        probe = basis_probe(self._sigma.geometry, self._binning, band, index)
        return self._column(self._traces(probe))

    def approximate(self, band: int) -> Array:
        """The column by the control variate."""
        return self._column(self._control.mean(band))

    def correction(self, band: int, seed: tuple[int, ...]) -> tuple[Array, Array]:
        """A random estimate of what `approximate` lacks, and the probe's two excesses of power."""
        probe = random_probe(self._sigma.geometry, self._binning, band, seed)
        control, excess = self._control.sample(probe, band)
        return self._column(self._traces(probe) - control), excess

    def weights(self, band: int) -> Array:
        """D_p: the part of D that multiplies a band's column, (n_points, n_sources)."""
        result, start = np.zeros((self._decoupling.size, self._sources.shape[1])), 0
        for group in self._decoupling.groups:
            stop = start + len(group.sources)
            result[group.points, start:stop] = group.matrix[:, band :: self._n_bands]
            start = stop
        return result

    def _traces(self, probe: Probe) -> Array:
        """One probe's estimate of equation (2), [(c, a), (d, b), q]."""
        return self._binning.spectra(list(responses(self._sigma, self._masks, probe)))

    def _column(self, traces: Array) -> Array:
        """X_p from traces [(c, a), (d, b), q]: equation (1), then D on the side of q."""
        traces = traces.reshape(*[self._size] * 4, -1)  # [c, a, d, b, q]
        # a and b run down the sources of the rows, and c and d along those of the column.
        (a, b), (c, d) = self._sources[:, :, None], self._sources[:, None, :]
        both = (traces[c, a, d, b] + traces[d, a, c, b]) * self._shares  # [(a, b), (c, d), q]
        wick = np.zeros((a.size, self._n_bands, a.size))  # [(a, b), q, (c, d)]
        wick[:, : self.n_rows] = both.transpose(0, 2, 1)
        result, start = np.empty((self._decoupling.size, a.size)), 0
        for group in self._decoupling.groups:
            stop = start + len(group.sources)
            # [point, ((a, b), q)] @ [((a, b), q), (c, d)], over the sources of one pair
            result[group.points] = group.matrix @ wick[start:stop].reshape(-1, a.size)
            start = stop
        return result


def _reduce(
    workspace: Workspace, sigma: PixelCovariance, names: Sequence[str], n_ell: int
) -> PixelCovariance:
    """End the spectra early, and stand in for the power beyond with white noise.

    That power reaches low multipoles only through the fine structure of the masks, so it acts
    pixel by pixel, equally on E and B. Its level is set to leak as much as the true spectrum does.
    """
    spectra, local = {}, dict(sigma.local)
    for a, b in product(names, repeat=2):
        full = sigma.spectra[a, b]
        spectra[a, b] = full[..., :n_ell]
        if sigma.spins[a] == sigma.spins[b] and workspace.moment(a, b):
            per_ell = workspace.kernels.per_ell(workspace.mask_correlation(a, b), "00")
            # [ℓ]: the coupled power in the low bands, per unit power at ℓ
            reach = per_ell[workspace.effective_ells < n_ell / 2].mean(axis=0)
            beyond = np.abs(reach[n_ell:])
            # White noise has power in every mode of the pixels, also in those beyond lmax.
            white = max(workspace.moment(a, b) - reach[:n_ell].sum(), beyond.sum())
            level = np.trace(full)[n_ell:] @ beyond / (len(full) * white or 1)
            spectra[a, b] = spectra[a, b] - level * workspace.unit(a)[..., :n_ell]
            local[a, b] = local.get((a, b), 0) + level * sigma.masks[a] * sigma.masks[b]
    return replace(sigma, spectra=spectra, local=local)
