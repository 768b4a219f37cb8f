"""What removing templates does to the fields: its covariance with them, and the bias it leaves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...common import Array
from ..fields import Pair, Signal, variance_of
from ..workspace import Workspace
from .pixel_covariance import filtered
from .projectors import Projector
from .samplings import GridSampling, hold_catalogs, sampling_of

Templates = Mapping[str, Iterable[Array]]


def projectors_of(
    workspace: Workspace, templates: Templates | None, names: Sequence[str]
) -> dict[str, Projector]:
    """For those of these fields that have templates which are not zero."""
    given = {name: own for name, own in (templates or {}).items() if name in names}
    found = {name: sampling_of(workspace, name).projector(own) for name, own in given.items()}
    return {name: projector for name, projector in found.items() if len(projector)}


class TemplateCovariance:
    """Σ t: the covariance of each field's values with the amplitude of a template."""

    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        projectors: Mapping[str, Projector],
        names: Sequence[str],
    ) -> None:
        self._workspace, self._signal = workspace, signal
        # Beside templates on the pixels alone, stand-ins spare going through catalogues.
        on_grid = not any(workspace.fields[name].off_grid for name in projectors)
        make = GridSampling if on_grid else sampling_of
        self.samplings = {name: make(workspace, name) for name in names}
        if not on_grid:
            hold_catalogs(workspace, names)

    def push(self, target: str, source: str, template: Array, pulled: Array) -> Array:
        """Given `pulled`, the `pull` of the template."""
        workspace, sampling = self._workspace, self.samplings[target]
        spectra = workspace.isotropic(self._signal, target, source)
        variance = variance_of(np.trace(spectra) / len(spectra))
        seen = sampling.seen(filtered(workspace.geometry, spectra, pulled))
        return seen + sampling.noise(source, template, variance)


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
    fields, binning, lmax = workspace.fields, workspace.binning, workspace.geometry.lmax
    names = sorted({name for pair in pairs for name in pair})
    sigma = TemplateCovariance(workspace, signal, projectors, names)

    def share(task: tuple[str, int]) -> dict[Pair, Array]:
        name, index = task
        template, sampling = projectors[name].template(index), sigma.samplings[name]
        own, pulled = sampling.modes(template, lmax), sampling.pull(template)

        def with_own(values: Array, other: str) -> Array:
            spectra = binning.spectra([*own, *sigma.samplings[other].modes(values, lmax)])
            return -spectra[: len(own), len(own) :]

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
