"""The contaminant templates of García-García, Alonso & Bellini 2019, section 3.1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..covariance.fields import Signal
from ..covariance.workspace import Workspace
from .gaussian_sky import unit_modes

_LEVEL, _PIVOT = 0.1, 400  # together, the templates add 10% to the power at ℓ = 400


class Contamination(NamedTuple):
    """How many templates of each kind every field has."""

    large_scale: int = 100
    """C_ℓ ∝ (ℓ + 1)^β, with β drawn between −3 and −1."""
    small_scale: int = 100
    """A flat spectrum."""


def contaminant_templates(
    workspace: Workspace, signal: Signal, name: str, counts: Contamination, seed: int
) -> Iterator[Array]:
    """Gaussian maps (components, n_pixels), with equal power in E and B."""
    geometry, field = workspace.geometry, workspace.fields[name]
    rng = np.random.default_rng([seed, 1, list(workspace.fields).index(name)])
    pivot = min(_PIVOT, geometry.lmax)
    power = np.interp(pivot, geometry.ells, workspace.isotropic(signal, name, name)[0, 0])
    each = _LEVEL * (power + workspace.noise[name].level) / sum(counts)
    for slope in np.append(rng.uniform(-3, -1, counts.large_scale), np.zeros(counts.small_scale)):
        amplitude = np.sqrt(each * ((geometry.ells + 1) / (pivot + 1)) ** slope)
        modes = geometry.per_mode(amplitude) * unit_modes(geometry, field.size, rng)
        yield geometry.synthesis(modes, field.spin)
