"""The white noise of simulated maps: that of each, and that which several share."""

import numpy as np

from ..common import Array, log
from ..covariance.off_grid.galaxies import Galaxies
from ..covariance.shared_noise import own_pixels, white_on_pixels
from ..covariance.workspace import Workspace

_ROUNDING = 1e-12  # of a pixel's variance
_SHORTFALL = 0.02  # in a correlation coefficient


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
        self._workspace = workspace
        self._own: dict[str, tuple[Array, Array]] = {}
        self._roots: dict[str, dict[str, Array]] = {}  # of the maps that share noise
        for name, field in workspace.fields.items():
            if (name, name) in workspace.shared.white:
                self._roots[name] = self._root(name)
            elif not isinstance(field.off_grid, Galaxies):
                grid, weights = own_pixels(workspace, name)
                # In the order of whole rings, so that a seed's sky is that of stored sets.
                numbers = grid.for_keys(np.arange(1, len(weights) + 1) * (weights != 0))
                inside, variances = numbers[numbers > 0] - 1, self._white(name, name) / grid.areas
                self._own[name] = inside, np.sqrt(variances[inside]) / weights[inside]

    def add_own(self, name: str, maps: Array, rng: np.random.Generator) -> None:
        """Inside the mask, in place; for a map that shares none."""
        if name in self._own:
            inside, sigma = self._own[name]
            for component in maps:
                component[inside] += sigma * rng.standard_normal(len(inside))

    def in_common(self, seed: int, index: int) -> dict[str, Array]:
        """That of the maps which share noise."""
        rng, deviates, maps = np.random.default_rng([seed, 3, index]), {}, {}
        for name, root in self._roots.items():
            grid, weights = own_pixels(self._workspace, name)
            deviates[name] = rng.standard_normal((self._workspace.fields[name].size, len(weights)))
            weighted = sum(values * deviates[other] for other, values in root.items())
            maps[name] = weighted / np.sqrt(grid.areas) / np.where(weights > 0, weights, np.inf)
        return maps

    def _white(self, a: str, b: str) -> Array:
        """Of two maps of one grid, less what is drawn with the coloured noise."""
        workspace, shared = self._workspace, self._workspace.shared
        (_, one), (_, other) = own_pixels(workspace, a), own_pixels(workspace, b)
        white = white_on_pixels(workspace, a, b)
        if white is None:
            return np.zeros(len(one))
        if not (moved := shared.moved * shared.white.get((a, b), 0)):
            return white
        rest = white - moved * np.multiply(one, other, dtype=float)
        return np.maximum(rest, 0) if a == b else rest

    def _root(self, name: str) -> dict[str, Array]:
        """Its row of Cholesky's factor in each pixel, by the maps before it and itself."""
        workspace, fields = self._workspace, self._workspace.fields
        grid, whole = own_pixels(workspace, name)[0], self._white(name, name)
        root, left = dict[str, Array](), whole
        for other, theirs in self._roots.items():
            if own_pixels(workspace, other)[0] is grid and fields[other].spin == fields[name].spin:
                wanted = self._white(name, other) - sum(root[n] * theirs[n] for n in root)
                found, most = wanted / np.where(theirs[other] > 0, theirs[other], np.inf), left**0.5
                root[other] = np.clip(found, -most, most)
                left = np.maximum(left - root[other] ** 2, 0)
                scale = np.sqrt(whole * self._white(other, other)).sum()
                if np.abs(wanted - root[other] * theirs[other]).sum() > _SHORTFALL * scale:
                    log.warning(
                        "shared_noise: in some pixels %s and %s cannot share that much, beside "
                        "what else they share. The simulations have less, and their mean is off. "
                        "Check the entries, or use another covariance method.",
                        other,
                        name,
                    )
        return root | {name: np.sqrt(np.where(left > _ROUNDING * whole, left, 0))}
