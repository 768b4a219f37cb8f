"""Correlated Gaussian maps with noise in every pixel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common import Array
from ..covariance.estimator.samplings import hold_catalogs
from ..covariance.fields import Signal, variance_of
from ..covariance.geometry.base import Geometry
from ..covariance.off_grid.galaxies import Deviates, Galaxies
from ..covariance.off_grid.other_pixels import OtherPixels
from ..covariance.workspace import Workspace
from .pixel_noise import PixelNoise, root_of


def unit_modes(geometry: Geometry, count: int, rng: np.random.Generator) -> Array:
    """`count` sets of harmonic coefficients of unit variance."""
    modes = rng.standard_normal((count, 2 * len(geometry.is_real))).view(complex)
    real = modes[:, geometry.is_real].real
    modes /= np.sqrt(2)
    modes[:, geometry.is_real] = real
    return modes


class GaussianSky:
    """Realizations of a workspace's fields. Each depends only on the seed and its index.

    Args:
        workspace: The fields, with their noise.
        signal: The spectra of all their pairs, as for `gaussian_covariance`.
        seed: Of the whole series.
    """

    def __init__(self, workspace: Workspace, signal: Signal, seed: int = 0) -> None:
        self._workspace, self._seed = workspace, seed
        names = list(workspace.fields)
        shared = workspace.shared

        def isotropic(a: str, b: str) -> Array:
            spectra = workspace.isotropic(signal, a, b)
            if moved := shared.moved * shared.white.get((a, b), 0):
                spectra = spectra + moved * workspace.unit(a)
            return spectra.transpose(2, 0, 1)

        power: Array = np.block([[isotropic(a, b) for b in names] for a in names])
        used = np.any(np.einsum("lii->li", power) > 0, axis=0)
        self._mixing = root_of(power)[:, :, used].transpose(1, 2, 0)
        self.excess = np.einsum("ijl,ijl->il", self._mixing, self._mixing) - np.einsum(
            "lii->il", power
        )
        """The power (components, n_ell) that is added where the spectra are not positive."""
        self._variances = {  # of the signal, per component
            name: variance_of(np.trace(workspace.signal(signal, name, name)) / field.size)
            for name, field in workspace.fields.items()
        }
        self._noise = PixelNoise(workspace)
        self._common = list({rows.common: 0 for own in shared.rows.values() for rows in own})
        hold_catalogs(workspace, names)

    def draw(self, index: int) -> dict[str, Any]:
        """Realization `index`, as unmasked maps (components, n_pixels) by field.

        Noise is drawn only inside the masks.
        """
        rng, maps = self._generator(index), dict[str, Any]()
        deviates, in_common = Deviates(rng, self._common), self._noise.in_common(self._seed, index)
        for name, modes in self._signal(rng):
            field = self._workspace.fields[name]
            if isinstance(field.off_grid, Galaxies):
                maps[name] = field.off_grid.observe(modes, self._variances[name], deviates)
                continue
            if isinstance(field.off_grid, OtherPixels):
                maps[name] = field.off_grid.mask.synthesis(modes)
            else:
                maps[name] = self._workspace.geometry.synthesis(modes, field.spin)
            self._noise.add_own(name, maps[name], rng)
            if name in in_common:
                maps[name] += in_common[name]
        return maps

    def coefficients(self, index: int) -> Iterator[tuple[str, Array]]:
        """The coefficients of each field in that realization, without its white noise."""
        return self._signal(self._generator(index))

    def _generator(self, index: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 0, index])

    def _signal(self, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
        geometry, rows = self._workspace.geometry, iter(self._mixing)
        deviates = unit_modes(geometry, self._mixing.shape[1], rng)
        for name, field in self._workspace.fields.items():
            modes = np.zeros((field.size, deviates.shape[1]), complex)
            for component, mixing in zip(modes, rows, strict=False):
                for source in np.flatnonzero(mixing.any(axis=1)):
                    component += geometry.per_mode(mixing[source]) * deviates[source]
            yield name, modes
