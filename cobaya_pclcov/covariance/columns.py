"""Columns of the covariance from probes: each probe's estimate for one band of coupled spectra."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..common import Array
from .bands import Bands
from .contractions import Contractions
from .control import ControlVariate
from .decoupling import Decoupling
from .fields import Signal
from .pixel_covariance import PixelCovariance
from .probes import Probe, basis_probe, random_probe, responses
from .workspace import Workspace


class Columns:
    """Probes the first `n_probed` bands. The covariance is X Dᵀ + D Xᵀ, with D the decoupling.

    A column of X is (n_points, n_sources): decoupled on one side, and for one band on the other.
    It holds half of each element that two probed bands share, and the whole of the others.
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
        self._shares = np.where(np.arange(self.n_rows) < n_probed, 0.5, 1)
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
        """The part of D that multiplies a band's column, (n_points, n_sources)."""
        result, start = np.zeros((self._decoupling.size, self._sources.shape[1])), 0
        for group in self._decoupling.groups:
            stop = start + len(group.sources)
            result[group.points, start:stop] = group.matrix[:, band :: self._n_bands]
            start = stop
        return result

    def _traces(self, probe: Probe) -> Array:
        return self._binning.spectra(list(responses(self._sigma, self._masks, probe)))

    def _column(self, traces: Array) -> Array:
        traces = traces.reshape(*[self._size] * 4, -1)  # [c, a, d, b, q]
        (a, b), (c, d) = self._sources[:, :, None], self._sources[:, None, :]
        wick = np.zeros((a.size, self._n_bands, a.size))
        both = (traces[c, a, d, b] + traces[d, a, c, b]) * self._shares
        wick[:, : self.n_rows] = both.transpose(0, 2, 1)
        result, start = np.empty((self._decoupling.size, a.size)), 0
        for group in self._decoupling.groups:
            stop = start + len(group.sources)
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
            reach = per_ell[workspace.effective_ells < n_ell / 2].mean(axis=0)
            beyond = np.abs(reach[n_ell:])
            # White noise has power in every mode of the pixels, also in those beyond lmax.
            white = max(workspace.moment(a, b) - reach[:n_ell].sum(), beyond.sum())
            level = np.trace(full)[n_ell:] @ beyond / (len(full) * white or 1)
            spectra[a, b] = spectra[a, b] - level * workspace.unit(a)[..., :n_ell]
            local[a, b] = local.get((a, b), 0) + level * sigma.masks[a] * sigma.masks[b]
    return replace(sigma, spectra=spectra, local=local)
