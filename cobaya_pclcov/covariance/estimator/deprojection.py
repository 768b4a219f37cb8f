"""Removal of contaminant templates from masked maps, and the bias that it leaves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...common import Array
from ..fields import Field, Pair, Signal
from ..geometry.base import Geometry
from ..workspace import Workspace
from .pixel_covariance import PixelCovariance

_RANK_TOLERANCE = 1e-10  # eigenvalues below this share of the largest are redundant templates


class Projector:
    """An orthonormal basis of a field's masked templates, stored on its footprint alone."""

    def __init__(self, field: Field, templates: Iterable[Array], geometry: Geometry) -> None:
        self._shape = field.size, field.weights.size
        self._inside = np.flatnonzero(field.weights)
        areas = geometry.relative_areas  # the basis is stored times their roots
        self._roots = 1.0 if areas is None else np.sqrt(areas[self._inside])
        weights = field.weights[self._inside]
        rows = np.array([(self._cut(t) * weights).ravel() for t in templates], ndmin=2)
        # Unit norms, so that the units of a template do not decide whether it is redundant.
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        rows /= np.where(norms > 0, norms, 1)[:, None]
        values, vectors = np.linalg.eigh(rows @ rows.T)
        kept = values > _RANK_TOLERANCE * values[-1]
        self._basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ rows

    def __len__(self) -> int:
        return len(self._basis)

    def template(self, index: int) -> Array:
        maps = np.zeros(self._shape)
        maps[:, self._inside] = self._basis[index].reshape(len(maps), -1) / self._roots
        return maps

    def amplitudes(self, masked: Array) -> Array:
        """Of each member of the basis."""
        return self._basis @ self._cut(masked).ravel()

    def remove(self, masked: Array) -> None:
        """Subtract the best-fitting templates from masked maps, in place."""
        fit = self.amplitudes(masked) @ self._basis
        masked[:, self._inside] -= fit.reshape(len(masked), -1) / self._roots

    def _cut(self, maps: Array) -> Array:
        return np.reshape(maps, self._shape).take(self._inside, axis=1) * self._roots


def deprojection_bias(
    workspace: Workspace,
    signal: Signal,
    projectors: Mapping[str, Projector],
    pairs: Sequence[Pair],
) -> dict[Pair, Array]:
    """The change in the mean coupled bandpowers, (components, components, n_bands) per pair.

    With F the projection on the templates, it is the pseudo-spectrum of
    (1 − F_a) Σ (1 − F_b) − Σ = −F_a Σ (1 − F_b) − Σ F_b: a fixed number of transforms per template.
    """
    geometry, fields = workspace.geometry, workspace.fields
    names = sorted({name for pair in pairs for name in pair})
    sigma = PixelCovariance.of(workspace, signal, names)
    binning = workspace.binning

    def share(task: tuple[str, int]) -> dict[Pair, Array]:
        name, index = task
        template = projectors[name].template(index)
        own, pulled = geometry.analysis(template, fields[name].spin), sigma.pull(name, template)

        def with_own(maps: Array, other: str) -> Array:
            spectra = binning.spectra([*own, *geometry.analysis(maps, fields[other].spin)])
            return -spectra[: len(own), len(own) :] / geometry.pixel_area

        result: dict[Pair, Array] = {}
        for a, b in pairs:
            if name in (a, b):
                pushed = sigma.push(b if name == a else a, name, template, pulled)
                total: Any = with_own(pushed, a).transpose(1, 0, 2) if name == b else 0
                if name == a and b in projectors:
                    projectors[b].remove(pushed)
                result[a, b] = total + (with_own(pushed, b) if name == a else 0)
        return result

    bias = {
        (a, b): np.zeros((fields[a].size, fields[b].size, len(workspace.bands))) for a, b in pairs
    }
    tasks = [
        (name, i) for name in names if name in projectors for i in range(len(projectors[name]))
    ]
    for batch in workspace.workers.batches(share, tasks, "Deprojection bias"):
        for result in batch.values():
            for pair, values in result.items():
                bias[pair] += values
    return bias
