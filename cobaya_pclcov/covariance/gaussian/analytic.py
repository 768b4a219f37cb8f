"""The approximate covariances, by name."""

from collections.abc import Sequence
from typing import Literal, get_args

from ...common import Array, InputError, suggestion
from ..estimator.decoupling import Decoupling
from ..fields import Signal, Spectrum, pairs_of
from ..pixel_workspace import for_covariance
from ..workspace import Workspace
from .knox import knox_covariance
from .nka import NarrowKernel

Approximation = Literal["nka", "inka", "corrected", "spin0", "knox"]
APPROXIMATIONS: tuple[Approximation, ...] = get_args(Approximation)


def gaussian_covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    *,
    method: Approximation = "inka",
) -> Array:
    """The Gaussian covariance of the decoupled bandpowers, by an approximation.

    Args:
        workspace: The masks, noise and bands.
        signal: The spectra, without noise, of every pair of the fields involved, at
            `geometry.ells`: (n_ell,) for E modes alone, or (components, components, n_ell).
        spectra: The data vector, which runs by spectrum and then by band.
        method: `nka`, the narrow-kernel approximation; `inka`, the same with pseudo-spectra;
            `corrected`, `inka` with the right mixing of E and B and with sums over pixels;
            `spin0`, `nka` with E and B as scalars; or `knox`, mode counting.

    Returns:
        The matrix, (n_points, n_points).
    """
    if method not in APPROXIMATIONS:
        raise InputError(f"Unknown method '{method}'. {suggestion(method, APPROXIMATIONS)}")
    if method == "knox":
        return workspace.workers.once(lambda: knox_covariance(workspace, signal, spectra))
    pairs = pairs_of(spectra)
    workspace.prepare_couplings(pairs)
    sums = for_covariance(workspace, spectra) if method == "corrected" else workspace
    coupled = NarrowKernel(sums, signal, pairs, method)
    return workspace.workers.once(
        lambda: Decoupling(workspace, spectra, as_scalars=method == "spin0").covariance(
            coupled.block
        )
    )
