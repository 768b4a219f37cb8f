"""Correlated Gaussian maps with noise in every pixel."""

import numpy as np

from ..common import Array
from ..covariance.fields import Signal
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
        self._footprints = {name: np.flatnonzero(f.weights) for name, f in workspace.fields.items()}
        self._sigmas = {
            name: np.sqrt(workspace.white_noise(name)[inside] / workspace.geometry.pixel_area)
            / workspace.fields[name].weights[inside]
            for name, inside in self._footprints.items()
        }

    def draw(self, index: int) -> dict[str, Array]:
        """Realization `index`, as unmasked maps (components, n_pixels) by field.

        Noise is drawn only inside the masks.
        """
        geometry = self._workspace.geometry
        rng = np.random.default_rng([self._seed, 0, index])
        deviates = unit_modes(geometry, self._mixing.shape[1], rng)
        rows, maps = iter(self._mixing), {}
        for name, field in self._workspace.fields.items():
            modes = np.zeros((field.size, deviates.shape[1]), complex)
            for component, mixing in zip(modes, rows, strict=False):
                for source in np.flatnonzero(mixing.any(axis=1)):
                    component += geometry.per_mode(mixing[source]) * deviates[source]
            maps[name] = geometry.synthesis(modes, field.spin)
            inside, sigma = self._footprints[name], self._sigmas[name]
            for component in maps[name]:
                component[inside] += sigma * rng.standard_normal(len(inside))
        return maps
