"""The exact Gaussian covariance, to a chosen tolerance, by probing it band by band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....common import Array, InputError
from ...estimator.decoupling import Decoupling, Group
from ...fields import Signal, Spectrum, pairs_of
from ...workspace import Workspace
from ..nka import NarrowKernel
from .columns import Columns
from .probe_sampler import Checkpoints, ProbeSampler

_GUARD = 0.05  # a band above exact_lmax is probed if it has this weight in one below


@dataclass(frozen=True)
class ExactCovariance:
    """What `exact_covariance` returns.

    Attributes:
        matrix: The covariance, (n_points, n_points).
        error: The estimated rms error of each σ, relative to it; NaN above `exact_lmax`.
        probes: The number of probes of each band.
    """

    matrix: Array
    error: Array
    probes: Array


def exact_covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    *,
    tolerance: float = 0.01,
    exact_lmax: float | None = None,
    seed: int = 0,
    checkpoints: Checkpoints | None = None,
) -> ExactCovariance:
    """The covariance of `Estimator`'s bandpowers for Gaussian fields, without the NKA.

    Args:
        workspace: The masks, noise and bands.
        signal: The spectra of all pairs of the fields, as for `gaussian_covariance`.
        spectra: The data vector, which runs by spectrum and then by band.
        tolerance: Probes are added until the rms error of every σ, relative to it, is within this.
            0 uses complete bases, which have no error.
        exact_lmax: Bands from this ℓ up come from `inka`. By default all are probed.
        seed: Of the probes.
        checkpoints: A dictionary that keeps finished probes, so that another call can resume. It
            must belong to these inputs.

    Returns:
        The matrix, with its own estimated error.
    """
    n_bands = len(workspace.bands)
    inka = NarrowKernel(workspace, signal, pairs_of(spectra), "inka")
    decoupling = Decoupling(workspace, spectra)
    ells = np.concatenate([workspace.effective_ells[s.kept(n_bands)] for s in spectra])
    wanted = ells < (np.inf if exact_lmax is None else exact_lmax)
    if not wanted.any():
        raise InputError(
            f"exact_lmax: no band lies below {exact_lmax:g}; the first is at ℓ = {ells.min():g}. "
            "Raise it, or use the method inka."
        )
    n_probed = n_bands if exact_lmax is None else _bands_needed(decoupling, wanted, n_bands)
    columns = Columns(workspace, signal, decoupling, inka.contractions, n_probed)
    # [q, p]: the elements that no column reaches, which the NKA fills.
    last = np.maximum.outer(*[np.arange(n_bands)] * 2)
    unprobed = (np.minimum.outer(*[np.arange(n_bands)] * 2) >= n_probed) | (last >= columns.n_rows)

    def remainder(first: Group, second: Group) -> Array:
        return inka.block(first, second) * np.tile(
            unprobed, (len(first.sources), len(second.sources))
        )

    workers = workspace.workers
    matrix = np.zeros((decoupling.size,) * 2)
    if unprobed.any():
        matrix = workers.once(lambda: decoupling.covariance(remainder))
    sampler = ProbeSampler(
        columns, n_probed, seed, workers, {} if checkpoints is None else checkpoints
    )
    counts = sampler.pilot() if tolerance else sampler.limits
    while True:
        estimates = sampler.estimates(counts)
        variance = np.diag(matrix) + np.sum([e.variance for e in estimates], axis=0)
        # [p, point]: the variance of δσ / σ = δ(σ²) / 2σ², by the band that it comes from.
        scatter = np.array([e.scatter for e in estimates]) / (2 * variance) ** 2
        more = workers.agree(_more_probes(counts, sampler.limits, scatter[:, wanted], tolerance))
        if np.array_equal(more, counts):
            break
        counts = more
    # Σ_p X_p D_pᵀ, [point, point]
    half = sum(e.column @ columns.weights(band).T for band, e in enumerate(estimates))
    matrix += half + np.transpose(half)
    if not wanted.all():
        above = np.ix_(~wanted, ~wanted)
        matrix[above] = workers.once(lambda: decoupling.covariance(inka.block)[above])
    return ExactCovariance(
        matrix,
        np.where(wanted, np.sqrt(scatter.sum(axis=0)), np.nan),
        np.pad(counts, (0, n_bands - n_probed)),
    )


def _bands_needed(decoupling: Decoupling, wanted: Array, n_bands: int) -> int:
    """The wanted bands, and those above that decoupling mixes into them."""
    needed = 0
    for group in decoupling.groups:
        rows = np.abs(group.matrix[wanted[group.points]])
        strong = np.nonzero(rows > _GUARD * rows.max(axis=1, keepdims=True))[1]
        needed = max(needed, (strong % n_bands + 1).max(initial=0))
    return int(needed)


def _more_probes(counts: Array, limits: Array, scatter: Array, tolerance: float) -> Array:
    """Add probes to the bands that weigh most in the errors that are still too large."""
    failing = scatter[:, scatter.sum(axis=0) > tolerance**2]
    if not failing.size:
        return counts
    excess = (failing.sum(axis=0) / tolerance**2) * (failing >= 0.5 * failing.max(axis=0))
    # Few probes measure their own scatter poorly, so grow by steps.
    more = np.ceil(counts * np.clip(excess.max(axis=1), 1, 2)).astype(int)
    return np.where(counts * excess.max(axis=1) > 4 * limits, limits, np.minimum(more, limits))
