"""How much the correlation of two fields can add to the variance of their cross-spectrum.

That term is Tr[B S^ab B S^ab]. The formula is no guide to it: what the masks leak from correlated
multipoles far away may cancel in the pseudo-spectrum, and yet not in this trace. But if
|C^ab| = √(s_a s_b), then by Cauchy and Schwarz it is at most the variance of two unrelated fields
with the spectra s_a and s_b. Their leaks do not cancel.
"""

import numpy as np

from ....common import Array
from ...estimator.coupling import channels
from ...fields import Signal
from ...workspace import Workspace


def crossing(workspace: Workspace, signal: Signal, a: str, b: str) -> Array:
    """By band, that bound relative to the rest of the variance, for the worst components. Without
    leaks it is C_ab² / (C_aa C_bb), with the noise in the latter."""
    cross = np.abs(workspace.signal(signal, a, b))
    one, other = (np.trace(workspace.signal(signal, name, name)) for name in (a, b))
    split = np.sqrt(np.divide(one, other, out=np.ones_like(one), where=(one > 0) & (other > 0)))
    parts = {a: cross.sum(axis=1) * split, b: cross.sum(axis=0) / split}
    return np.prod([_share(workspace, signal, name, part) for name, part in parts.items()], axis=0)


def _share(workspace: Workspace, signal: Signal, name: str, part: Array) -> Array:
    """That of spectra (components, n_ell) in a field's coupled bandpowers, at most; (n_bands,)."""
    precise, field = workspace.precise, workspace.fields[name]
    both = np.array([part, workspace.isotropic(signal, name, name).diagonal().T])
    xi, autos = precise.mask_correlation(name, name), slice(None, None, field.size + 1)
    own, whole = np.sum(
        [
            channel.real[autos, autos] @ both @ precise.kernels.per_ell(xi, channel.kind).real.T
            for channel in channels(field.spin, field.spin)
        ],
        axis=0,
    )
    whole += workspace.noise_level(name, name) * workspace.moment(name, name)
    return np.divide(np.abs(own), whole, out=np.ones_like(whole), where=whole > 0).max(axis=0)
