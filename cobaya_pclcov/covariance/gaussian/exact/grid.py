"""Where probes run: on the full map, or on a small grid that couples their multipoles alike."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ....common import Array
from ....parallel.workers import in_threads
from ...bands import Bands
from ...estimator.pixel_covariance import PixelCovariance
from ...fields import Pair, Signal, variance_of
from ...geometry.base import Binning, Kernels, Keyed
from ...geometry.mask_spectra import resized
from ...pixel_workspace import PixelWorkspace
from ...products import Product

_MARGIN = 64  # multipoles above a band, at least
_FIRST, _RATIO = 90, 1.25  # the sizes of the grids, so that neighbouring bands share one


def lmax_for_band(bands: Bands, band: int) -> int:
    """Room for the next band, and for what couples into that."""
    low, top, following = bands.edges[np.minimum([band, band + 1, band + 2], len(bands))]
    needed = top + max(_MARGIN, following - low)
    return int(_FIRST * _RATIO ** max(np.ceil(np.log(needed / _FIRST) / np.log(_RATIO)), 0))


def lmax_for_all(bands: Bands) -> int:
    return int(max(2 * bands.edges[-1], bands.edges[-1] + _MARGIN))


class ProbeGrid:
    """
    Attributes:
        geometry: One that ends at `lmax`, if that is cheaper than the workspace's.
        bands: Those that it holds.
    """

    def __init__(self, workspace: PixelWorkspace, lmax: int, top: int) -> None:
        """`top` is the end of the bands that it probes."""
        self._workspace, small = workspace, workspace.geometry.reduced(lmax, top)
        self.geometry, self.is_reduced = small or workspace.geometry, small is not None
        edges = workspace.bands.edges
        self.bands = Bands(edges[edges <= self.geometry.lmax + 1])
        self._maps: dict[Product, Array] = {}

    @cached_property
    def binning(self) -> Binning:
        return self.geometry.binning(self.bands)

    def analysis(self, maps: Array) -> Array:
        """Of one map or a pair, as far as the bands go."""
        return self.geometry.analysis_below(
            maps, 2 * (len(maps) - 1), int(self.bands.edges[-1]) - 1
        )

    def map(self, masks: Product) -> Array:
        workspace = self._workspace
        if masks not in self._maps:
            self._maps[masks] = (
                self.geometry.resampled(workspace.low_modes(masks, self.geometry.mask_depth))
                if self.is_reduced
                else np.asarray(workspace.products.map(masks), float)
            )
        return self._maps[masks]

    def prepare(self, products: Sequence[Product]) -> None:
        """Make many maps at once."""
        if self.is_reduced:
            new = [masks for masks in products if masks not in self._maps]
            modes = [self._workspace.low_modes(masks, self.geometry.mask_depth) for masks in new]
            self._maps.update(zip(new, in_threads(self.geometry.resampled, modes), strict=True))

    def correlations(self, products: Sequence[Product]) -> tuple[Kernels, list[Keyed]]:
        """The sums over this grid's pixels: for the upper triangle of pairs of `products`."""
        geometry, depth = self.geometry, self.geometry.mask_depth
        sums = geometry.pixel_sums(depth - geometry.lmax if depth else np.inf)
        transforms = [
            resized(self._workspace.low_modes(masks, depth), depth)[0]
            if self.is_reduced
            else sums.mask_transform(self.map(masks))
            for masks in products
        ]
        pairs = list(combinations_with_replacement(range(len(products)), 2))
        found = sums.correlations(transforms, pairs, lambda: np.zeros(0))
        return sums.kernels(self.bands), list(map(Keyed, pairs, found))

    def covariance(self, signal: Signal, pairs: Sequence[Pair]) -> PixelCovariance:
        """On a reduced grid the spectra end early, and white noise stands in for the power beyond.

        That power reaches low multipoles only through the fine structure of the masks, so it acts
        pixel by pixel, equally on E and B. Its level is set to leak as much as the true spectrum.
        """
        workspace, n_ell = self._workspace, len(self.geometry.ells)
        fields, local, spectra = workspace.fields, dict[Pair, Array](), {}
        for a, b in pairs:
            full, masks = workspace.isotropic(signal, a, b), workspace.product(a, b)
            spectra[a, b], mean = full[..., :n_ell], np.trace(full) / len(full)
            for noise in workspace.noises(a, b):
                local[a, b] = local.get((a, b), 0) + noise.scale * self.map(noise.product)
            if self_pairs := workspace.mask_self_pairs(a, b):
                # A catalogue's variance holds that of the signal, which the grid has in part.
                twice = variance_of(mean[:n_ell]) * self_pairs
                local[a, b] = local.get((a, b), 0) - twice * self._spread(a, b)
            if self.is_reduced and fields[a].spin == fields[b].spin and workspace.moment(a, b):
                level, is_white = self._leak(a, b, mean), workspace.products.is_on_pixels(masks)
                spectra[a, b] = spectra[a, b] - is_white * level * workspace.unit(a)[..., :n_ell]
                local[a, b] = local.get((a, b), 0) + level * self.map(masks)
            spectra[b, a] = spectra[a, b].transpose(1, 0, 2) if a != b else spectra[a, b]
        local |= {(b, a): values for (a, b), values in local.items()}
        names = [a for a, b in pairs if a == b]
        weights = {name: self.map((fields[name].mask_digest,)) for name in names}
        spins = {name: fields[name].spin for name in names}
        return PixelCovariance(self.geometry, spins, weights, spectra, local)

    def _spread(self, a: str, b: str) -> Array:
        """Where the points lie that two masks share, as a map whose mean is 1."""
        workspace = self._workspace
        shared = workspace.shared.rows.get((a, b), ())
        found = (
            n for n, rows in zip(workspace.noises(a, b), shared, strict=False) if rows.of_masks
        )
        product = next(found, workspace.noise[a]).product
        return self.map(product) / (workspace.products.mean(product) or np.inf)

    def _leak(self, a: str, b: str, spectrum: Array) -> float:
        workspace, n_ell = self._workspace.precise, len(self.geometry.ells)
        per_ell = workspace.kernels.per_ell(workspace.mask_correlation(a, b), "00")
        # [ℓ]: the coupled power in the low bands, per unit power at ℓ
        low = workspace.effective_ells <= max(0.6 * n_ell, workspace.effective_ells[0])
        reach = per_ell[low].mean(axis=0)
        if not workspace.products.is_on_pixels(workspace.product(a, b)):
            # The stand-ins of w_a w_b lack the fine structure: the leak is added to all multipoles.
            return float(spectrum[n_ell:] @ reach[n_ell:] / workspace.moment(a, b))
        beyond = np.abs(reach[n_ell:])
        # White noise has power in every mode of the pixels, also in those beyond lmax.
        white = max(workspace.moment(a, b) - reach[:n_ell].sum(), beyond.sum())
        return float(spectrum[n_ell:] @ beyond / (white or 1))
