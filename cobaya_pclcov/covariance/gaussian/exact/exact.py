"""The exact Gaussian covariance, to a chosen tolerance, by probing it band by band."""

from collections.abc import Sequence

import numpy as np

from ....common import Array, InputError
from ...estimator.decoupling import Decoupling
from ...estimator.deprojection import Templates
from ...fields import Signal, Spectrum
from ...workspace import Workspace
from .probe_sampler import Checkpoints
from .probing import ExactCovariance, Probing

_GUARD = 0.05  # a band above exact_lmax is probed if it has this weight in one below


def exact_covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    *,
    tolerance: float = 0.01,
    exact_lmax: float | None = None,
    seed: int = 0,
    checkpoints: Checkpoints | None = None,
    templates: Templates | None = None,
) -> ExactCovariance:
    """The covariance of `Estimator`'s bandpowers for Gaussian fields, without the NKA.

    Args:
        workspace: The masks, noise and bands.
        signal: The spectra of all pairs of the fields, as for `gaussian_covariance`.
        spectra: The data vector, which runs by spectrum and then by band.
        tolerance: Probes are added until the rms error of every σ, relative to it, is within this.
            0 uses complete bases, which have no error.
        exact_lmax: Bands from this ℓ up come from the `corrected` formula.
            By default all are probed.
        seed: Of the probes.
        checkpoints: A dictionary that keeps finished probes, so that another call can resume. It
            must belong to these inputs.
        templates: Those that `Estimator` deprojects.

    Returns:
        The matrix, with its own estimated error.
    """
    n_bands = len(workspace.bands)
    ells = np.concatenate([workspace.effective_ells[s.kept(n_bands)] for s in spectra])
    wanted = ells < (np.inf if exact_lmax is None else exact_lmax)
    if not wanted.any():
        raise InputError(
            f"exact_lmax: no band lies below {exact_lmax:g}; the first is at ℓ = {ells.min():g}. "
            "Raise it, or use the method corrected."
        )
    probing = Probing(workspace, signal, spectra, templates, seed, checkpoints)
    n_probed = n_bands if exact_lmax is None else _bands_needed(probing.decoupling, wanted, n_bands)
    if exact_lmax is not None:
        probing.start_from_formula(n_probed)
    counts = (probing.pilot if tolerance else probing.complete)(range(n_probed))
    result = probing.finish(counts, wanted, tolerance)
    if probing.formula:
        above = np.ix_(~wanted, ~wanted)
        result.matrix[above] = probing.formula.matrix[above]
    return result


def _bands_needed(decoupling: Decoupling, wanted: Array, n_bands: int) -> int:
    """The wanted bands, and those above that decoupling mixes into them."""
    needed = 0
    for group in decoupling.groups:
        rows = np.abs(group.matrix[wanted[group.points]])
        strong = np.nonzero(rows > _GUARD * rows.max(axis=1, keepdims=True))[1]
        needed = max(needed, (strong % n_bands + 1).max(initial=0))
    return int(needed)
