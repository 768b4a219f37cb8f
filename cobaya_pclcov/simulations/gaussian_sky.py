"""Correlated Gaussian maps with noise in every pixel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common import Array
from ..covariance.fields import Signal, variance_of
from ..covariance.geometry.base import Geometry
from ..covariance.workspace import Workspace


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
        blocks = [
            [workspace.isotropic(signal, a, b).transpose(2, 0, 1) for b in names] for a in names
        ]
        power: Array = np.block(blocks)
        # The symmetric root of the correlation matrix: unlike Cholesky's, it may be singular.
        sigma = np.sqrt(np.maximum(np.einsum("lii->li", power), 0))
        scale = np.where(sigma > 0, sigma, np.inf)
        values, vectors = np.linalg.eigh(power / scale[:, :, None] / scale[:, None, :])
        root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
        self._mixing = (sigma[:, :, None] * root)[:, :, sigma.any(axis=0)].transpose(1, 2, 0)
        self.excess = np.einsum("ijl,ijl->il", self._mixing, self._mixing) - np.einsum(
            "lii->il", power
        )
        """The power (components, n_ell) that is added where the spectra are not positive."""
        self._variances = {  # of the signal, per component
            name: variance_of(np.trace(workspace.signal(signal, name, name)) / field.size)
            for name, field in workspace.fields.items()
        }
        self._noises = {}
        for name, field in workspace.fields.items():
            if field.off_grid:
                field.off_grid.hold()
            else:
                inside = np.flatnonzero(field.weights)
                sigma = np.sqrt((workspace.white_noise(name) / workspace.geometry.areas)[inside])
                self._noises[name] = inside, sigma / field.weights[inside]

    def draw(self, index: int) -> dict[str, Any]:
        """Realization `index`, as unmasked maps (components, n_pixels) by field.

        Noise is drawn only inside the masks.
        """
        rng, maps = self._generator(index), dict[str, Any]()
        for name, modes in self._signal(rng):
            field = self._workspace.fields[name]
            if field.off_grid:
                maps[name] = field.off_grid.observe(modes, self._variances[name], rng)
                continue
            maps[name] = self._workspace.geometry.synthesis(modes, field.spin)
            inside, sigma = self._noises[name]
            for component in maps[name]:
                component[inside] += sigma * rng.standard_normal(len(inside))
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
