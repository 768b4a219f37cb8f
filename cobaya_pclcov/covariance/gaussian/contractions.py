"""The covariance of two masked fields, as the narrow-kernel approximation sees it."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...common import Array
from ..estimator.coupling import channels
from ..fields import Signal
from ..noise import Noise
from ..products import Product
from ..workspace import Workspace

Variant = Literal["nka", "inka", "spin0", "corrected"]

_EPSILON = np.array([[0.0, 1.0], [-1.0, 0.0]])


class Contractions:
    """Each contraction is a sum of terms: a mask product, one of the paper's couplings J⁰, J⁺ and
    J⁻, and spectra (components, components, n_cells)."""

    def __init__(self, workspace: Workspace, signal: Signal, variant: Variant) -> None:
        self._workspace, self._signal, self._variant = workspace, signal, variant
        self.is_improved = variant in ("inka", "corrected")
        self._powers: dict[tuple[str, str], Array] = {}

    def products(self, a: str, b: str) -> list[Product]:
        """The mask product of the signal, and those of any noise maps."""
        workspace = self._workspace
        if not workspace.moment(a, b):
            return []
        return [workspace.product(a, b), *(noise.product for noise in self._noise_maps(a, b))]

    def _noise_maps(self, a: str, b: str) -> list[Noise]:
        return [noise for noise in self._workspace.noises(a, b) if not noise.is_uniform]

    def terms(self, a: str, b: str) -> Iterator[tuple[Product, str, Array]]:
        workspace = self._workspace
        both_spin_2 = workspace.fields[a].spin and workspace.fields[b].spin
        for index, masks in enumerate(self.products(a, b)):
            spectra = (
                self._cells(workspace.unit(a) * self._noise_maps(a, b)[index - 1].scale)
                if index
                else self.power(a, b)
            )
            if both_spin_2 and self._variant != "spin0":
                yield masks, "+", spectra
                # J⁻ swaps E and B on either side: the EB contraction carries C^EE + C^BB.
                left = np.einsum("ik,kjl->ijl", _EPSILON, spectra)
                # White noise shows that it is half that sum, and not the paper's whole.
                factor = -0.5 if self._variant == "corrected" else 1
                yield masks, "-", factor * (left + np.einsum("ikl,kj->ijl", spectra, _EPSILON))
            else:
                yield masks, "0", spectra

    def power(self, a: str, b: str) -> Array:
        """The spectra, with all noise but a map's, that multiply w_a w_b."""
        if a > b:
            return self.power(b, a).transpose(1, 0, 2)
        if (a, b) not in self._powers:
            self._powers[a, b] = self._compute_power(a, b)
        return self._powers[a, b]

    def _compute_power(self, a: str, b: str) -> Array:
        workspace, noise = self._workspace, self._workspace.noise[a]
        improved = self.is_improved
        if improved and a == b and noise.is_uniform and noise.stated is not None:
            stated = workspace.unit(a) * noise.stated / noise.mean_square_weight
            return self._coupled(workspace.signal(self._signal, a, a), a, a) + self._cells(stated)
        spectra = workspace.isotropic(self._signal, a, b)
        power = self._coupled(spectra, a, b) if improved else self._cells(spectra)
        for own in workspace.noises(a, b):
            if own.is_uniform:
                power = power + self._cells(workspace.unit(a) * own.level)
        return power

    def _coupled(self, spectra: Array, a: str, b: str) -> Array:
        """The pseudo-spectra over ⟨w_a w_b⟩ (Nicola et al. 2021)."""
        workspace = self._workspace.precise
        xi = workspace.mask_correlation(a, b)
        vector = spectra.reshape(-1, spectra.shape[-1])
        result = np.zeros_like(self._cells(vector))
        for source in np.flatnonzero(vector.any(axis=1)):
            for channel in channels(workspace.fields[a].spin, workspace.fields[b].spin):
                coupled = workspace.kernels.couple(xi, channel.kind, vector[source])
                result += np.outer(channel.real[:, source], coupled.real)
                result += np.outer(channel.imaginary[:, source], coupled.imag)
        return result.reshape(*spectra.shape[:2], -1) / workspace.moment(a, b)

    def _cells(self, spectra: Array) -> Array:
        return self._workspace.kernels.cells(spectra, as_paper=not self.is_improved)
