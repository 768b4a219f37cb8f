"""The approximate covariances, by name."""

from collections.abc import Sequence
from typing import Literal, get_args

from ..common import Array, InputError, suggestion
from .decoupling import Decoupling
from .fields import Signal, Spectrum, pairs_of
from .knox import knox_covariance
from .nka import NarrowKernel
from .workspace import Workspace

Approximation = Literal["nka", "inka", "spin0", "knox"]
APPROXIMATIONS: tuple[Approximation, ...] = get_args(Approximation)


def gaussian_covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    *,
    method: Approximation = "inka",
) -> Array:
    """The covariance of the decoupled bandpowers, which run by spectrum and then by band.

    `signal` holds the spectra of all pairs of the fields involved, without noise.
    """
    if method not in APPROXIMATIONS:
        raise InputError(f"Unknown method '{method}'. {suggestion(method, APPROXIMATIONS)}")
    if method == "knox":
        return workspace.workers.once(lambda: knox_covariance(workspace, signal, spectra))
    pairs = pairs_of(spectra)
    coupled = NarrowKernel(workspace, signal, pairs, method)
    return workspace.workers.once(
        lambda: Decoupling(workspace, spectra, as_scalars=method == "spin0").covariance(
            coupled.block
        )
    )
