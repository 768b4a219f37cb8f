"""The couplings that the estimator really has: sums over pixels, which are not band-limited.

Multipoles ℓ and ℓ' couple through the spectrum of the masks up to ℓ + ℓ'. NaMaster ends that
spectrum at lmax, and so does `Workspace`; weights that vary from pixel to pixel have much of their
power beyond. The matrix M that decouples stays NaMaster's, so that the bandpowers do, and the
windows become M⁻¹ M_pixel.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..common import Array
from .estimator.coupling import Coupling
from .estimator.own_mean import coupling_change
from .fields import Pair, Signal, Spectrum, Window, with_length
from .geometry.base import LOW_MODES, Geometry
from .products import Product
from .spill import Spill
from .workspace import Workspace


class PixelWorkspace(Workspace):
    """The fields and the decoupling of `base`, with the kernels of `geometry`. That has the same
    pixels, and may have more multipoles. `precise` is as for any workspace; by default itself."""

    def __init__(
        self, base: Workspace, geometry: Geometry, precise: "PixelWorkspace | None" = None
    ) -> None:
        self.base, self.geometry, self._precise = base, geometry, precise
        self.fields, self.bands, self.workers = base.fields, base.bands, base.workers
        self.effective_ells, self.products = base.effective_ells, base.products
        self.noise = {name: n.extended(len(geometry.ells)) for name, n in base.noise.items()}
        self.shared, self._squares = base.shared.extended(len(geometry.ells)), base._squares
        self._responses: dict[tuple[object, ...], Coupling] = {}
        self._own_means: dict[Pair, Array] = {}
        self._low_modes: dict[Product, tuple[int, Array]] = precise._low_modes if precise else {}
        self._transforms, self._correlations = {}, {}
        if geometry is base.geometry:  # its couplings are sums over pixels already
            self.kernels, self._correlations = base.kernels, base._correlations

    @property
    def cache_key(self) -> tuple[object, ...]:
        return self.base, self.geometry, self._precise

    @property
    def precise(self) -> Workspace:
        return self._precise or self

    def coupling(self, a: str, b: str, *, as_scalars: bool = False) -> Coupling:
        return self.base.coupling(a, b, as_scalars=as_scalars)

    def prepare_couplings(self, pairs: Iterable[Pair]) -> None:
        self.base.prepare_couplings(pairs)

    def prepare_windows(self, pairs: Iterable[Pair]) -> None:
        wanted = [self.mask_pair(*pair) for pair in pairs]
        if not self.products.sources:
            lacking = (pair for pair in wanted if tuple(sorted(pair)) not in self._correlations)
            self._transform_for_both(sorted({mask for pair in lacking for mask in pair}))
        for workspace in (self, self.base):
            workspace.prepare(wanted)
            workspace._transforms.clear()

    def _transform_for_both(self, masks: Sequence[Product]) -> None:
        """The transforms for the matrix that decouples start from the deeper ones."""
        base, spill = self.base, Spill()
        known = {mask for pair in base._correlations for mask in pair}

        def both(mask: Product) -> list[Array]:
            deep = self._transform(mask)
            other = None if mask in known else base.geometry.transform_from(self.geometry, deep)
            return [deep] if other is None else [deep, other]

        found = self.workers.collect(both, masks, lambda own: list(map(spill, own)))
        for mask, transforms in zip(masks, found, strict=False):
            for workspace, transform in zip((self, base), transforms, strict=False):
                workspace._transforms[mask] = transform

    def low_modes(self, product: Product, lmax: int) -> Array:
        """A product's coefficients, up to `lmax` at least."""
        if self._low_modes.get(product, (0,))[0] < lmax:
            usual = self._usual_depth
            if not self.products.is_on_pixels(product):  # their cost is in the multipoles
                usual = min(usual, self.base.geometry.lmax + self.geometry.lmax)
            enough = max(lmax, usual)
            modes = self.geometry.product_modes(self.products, product, enough)
            self._low_modes[product] = enough, modes
        return self._low_modes[product][1]

    @property
    def _usual_depth(self) -> int:
        """Of the `low_modes` that are kept."""
        return min(LOW_MODES, 2 * self.geometry.lmax)

    def _transform(self, product: Product) -> Array:
        transform, lmax = super()._transform(product), self._usual_depth
        modes = self.geometry.modes_in(transform, lmax)
        if modes is not None and self.products.is_on_pixels(product):  # else it is a stand-in's
            self._low_modes[product] = lmax, modes[None].astype(complex)
        return transform

    def window_from(self, spectrum: Spectrum, source: int) -> Window:
        window, pair = super().window_from(spectrum, source), spectrum.pair
        if not any(self.fields[name].is_centred for name in pair):
            return window
        if pair not in self._own_means:
            lmax = self.base.geometry.lmax
            self._own_means[pair] = coupling_change(self, *pair, self._mask_modes, lmax)
        coupling, row = self.coupling(*pair), self.component_index(spectrum)
        inverses = [coupling.inverse(row, component) for component in range(coupling.size)]
        change = np.einsum("jqp,jpl->ql", inverses, self._own_means[pair][:, :, source])
        return Window(window.ells, window.weights + change[spectrum.kept(len(change))])

    def coupled(self, a: str, b: str, spectra: Array) -> Array:
        """The mean coupled bandpowers of two fields with these spectra, both flat in vec(C)."""
        return self._response(a, b).couple(spectra)

    def _mask_modes(self, name: str, lmax: int) -> Array:
        return self.geometry.product_modes(self.products, (self.fields[name].mask_digest,), lmax)[0]

    def _response(self, a: str, b: str) -> Coupling:
        xi = self.mask_correlation(a, b)
        if (key := (xi.key, self.fields[a].spin + self.fields[b].spin)) not in self._responses:
            self._responses[key] = self.coupling(a, b).seen_through(self.kernels, xi)
        return self._responses[key]


def for_windows(
    workspace: Workspace, geometry: Geometry, spectra: Sequence[Spectrum]
) -> PixelWorkspace:
    """Precise for the bands of `spectra`, and for the two above them that decoupling mixes in."""
    edges = workspace.bands.edges
    last = max(spectrum.kept(len(edges) - 1).max() for spectrum in spectra)
    return PixelWorkspace(workspace, geometry.pixel_sums(edges[min(last + 3, len(edges) - 1)]))


def for_signal(workspace: Workspace, signal: Signal) -> tuple[Workspace, Signal]:
    """Both with all the multipoles of the signal and of the noise. Each of those may end at lmax,
    or go on to all that the pixels hold."""
    n_ell = max(np.shape(values)[-1] for values in signal.values())
    whole = workspace.geometry.whole()
    if workspace.has_noise_beyond or n_ell == len(whole.ells) > len(workspace.geometry.ells):
        return PixelWorkspace(workspace, whole), with_length(signal, len(whole.ells))
    return workspace, signal


def for_covariance(workspace: Workspace, spectra: Sequence[Spectrum]) -> PixelWorkspace:
    """The many products of masks need less depth than the few masks. `workspace` may be one from
    `for_windows`, whose transforms then serve."""
    if not isinstance(workspace, PixelWorkspace):
        workspace = for_windows(workspace, workspace.geometry, spectra)
    geometry = workspace.geometry.for_covariance(workspace.bands)
    return PixelWorkspace(workspace.base, geometry, workspace)


def pixel_windows(workspace: Workspace, a: str, b: str) -> Array:
    """The windows that give the mean of `Estimator`, also where the masks are not band-limited.

    Args:
        workspace: The masks and bands.
        a: The name of a field.
        b: That of another, or the same.

    Returns:
        Decoupled bandpowers per unit C_ℓ, shaped like `workspace.coupling(a, b).windows`.
    """
    return for_windows(workspace, workspace.geometry, [Spectrum(a, b, "")])._response(a, b).windows
