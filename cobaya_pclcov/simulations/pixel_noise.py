"""The white noise of simulated maps: that of each, and that which several share."""

import numpy as np

from ..common import Array
from ..covariance.off_grid.other_pixels import OtherPixels
from ..covariance.workspace import Workspace


def root_of(covariances: Array) -> Array:
    """R with R Rᵀ = C, for a stack of matrices. It comes from the symmetric root of the correlation
    matrix: unlike Cholesky's, that may be singular."""
    sigma = np.sqrt(np.maximum(np.einsum("lii->li", covariances), 0))
    scale = np.where(sigma > 0, sigma, np.inf)
    values, vectors = np.linalg.eigh(covariances / scale[:, :, None] / scale[:, None, :])
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
    return sigma[:, :, None] * root


class PixelNoise:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, shared = workspace, workspace.shared
        self._sharing = [
            name
            for name, field in workspace.fields.items()
            if (name, name) in shared.white and not field.off_grid
        ]
        self._own: dict[str, tuple[Array, Array]] = {}
        for name, field in workspace.fields.items():
            if isinstance(other := field.off_grid, OtherPixels):
                white, weights = other.noise.values, other.mask.values
                areas, elsewhere = other.mask.geometry.areas, shared.moved
            elif not field.off_grid:
                white, weights = workspace.white_noise(name), field.weights
                areas, elsewhere = workspace.geometry.areas, 1.0
            else:
                continue
            if level := elsewhere * shared.white.get((name, name), 0):
                white = np.maximum(white - level * np.square(weights, dtype=float), 0)
            inside = np.flatnonzero(weights)
            self._own[name] = inside, np.sqrt((white / areas)[inside]) / weights[inside]

    def add_own(self, name: str, maps: Array, rng: np.random.Generator) -> None:
        """Inside the mask, in place."""
        inside, sigma = self._own[name]
        for component in maps:
            component[inside] += sigma * rng.standard_normal(len(inside))

    def in_common(self, seed: int, index: int) -> dict[str, Array]:
        """The rest of it, for the maps on the geometry's pixels that share noise."""
        if not (names := self._sharing):
            return {}
        workspace, shared = self._workspace, self._workspace.shared
        white = np.array([[[shared.white.get((a, b), 0) for b in names] for a in names]])
        shape = (
            len(names),
            max(workspace.fields[n].size for n in names),
            workspace.geometry.n_pixels,
        )
        deviates = np.random.default_rng([seed, 3, index]).standard_normal(shape)
        maps = np.tensordot(root_of((1 - shared.moved) * white)[0], deviates, 1)
        maps /= np.sqrt(workspace.geometry.areas)
        return {n: own[: workspace.fields[n].size] for n, own in zip(names, maps, strict=True)}
