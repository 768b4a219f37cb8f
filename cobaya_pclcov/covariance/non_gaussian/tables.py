"""What the non-Gaussian terms need of a cosmology and of the tracers, as plain arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common import Array, InputError
from ...numerics import cubic_weights, read_cubic, spline_matrix


class Kernel(NamedTuple):
    """A part of a field: C_ℓ = Σ factor factor' ∫ dχ radial radial' P / χ² over two fields' parts.

    Attributes:
        radial: Per Mpc, at the `chi` of the `Sightlines`, with any bias included.
        factor: A function of ℓ, such as that which turns convergence into shear; by default 1.
        bias: For galaxy counts, their linear bias at `chi`, or a number. It only sets the counter
            term of the super-sample covariance.
    """

    radial: Array
    factor: Callable[[Array], Array] = np.ones_like
    bias: float | Array = 0.0


class Sightlines(NamedTuple):
    """The fields along the line of sight.

    Attributes:
        chi: Positive comoving distances in Mpc. For lensing at low ℓ they must resolve the first
            few Mpc.
        weights: Those of a quadrature over χ on these points, such as `np.gradient(chi)`.
        kernels: The parts of each field, by its name.
    """

    chi: Array
    weights: Array
    kernels: Mapping[str, Sequence[Kernel]]


@dataclass(frozen=True, eq=False)
class HaloModel:
    """The matter's statistics, in Mpc. Beyond the last distance or wavenumber they count as zero.

    Args:
        chi: The rising distances, from 0, of the epochs at which the tables are given.
        k: Four or more wavenumbers, evenly spaced in ln k. The nodes in ℓ get the same step; 0.1
            is fine enough.
        linear: The linear power spectrum, (n_chi, n_k).
        response: R = dP / dδ_b, likewise.
        power: The P of the counter term, likewise.
        trispectrum: T(k, −k, k', −k') averaged over directions, (n_chi, n_k, n_k). Only the
            connected term needs it.
    """

    chi: Array
    k: Array
    linear: Array
    response: Array
    power: Array
    trispectrum: Array | None = None

    def __post_init__(self) -> None:
        steps, shape = np.diff(np.log(self.k)), (len(self.chi), len(self.k))
        if len(steps) < 3 or not (steps[0] > 0 and np.allclose(steps, steps[0])):
            raise InputError(
                "The k of a halo model must rise in three or more equal steps of ln k."
            )
        for name in ("linear", "response", "power"):
            if np.shape(table := getattr(self, name)) != shape or not np.all(table > 0):
                raise InputError(f"The {name} of a halo model must be positive, of shape {shape}.")
        if self.trispectrum is not None and not (
            np.shape(self.trispectrum) == (*shape, shape[1]) and np.isfinite(self.trispectrum).all()
        ):
            raise InputError(f"The trispectrum must be finite, and of shape {(*shape, shape[1])}.")

    def along_limber(self, table: Array, chi: Array, ells: Array) -> Array:
        """A positive table at k = (ℓ + ½) / χ, (len(chi), len(ells))."""
        rows = spline_matrix(self.chi, chi) @ np.log(table)
        position = self._positions(chi, ells)
        logs = read_cubic(rows, position[:, 0].copy(), position[0] - position[0, 0])
        return np.exp(logs) * (position <= len(self.k) - 1)

    def ell_nodes(self, highest: float) -> Array:
        """Multipoles from 0 to beyond `highest`, with ℓ + ½ spaced like k."""
        step = np.log(self.k[1] / self.k[0])
        return 0.5 * np.exp(step * np.arange(np.log(2 * highest + 1) / step + 2)) - 0.5

    def trispectrum_along_limber(self, chi: Array, ells: Array) -> Array:
        """(len(chi), len(ells), len(ells)), at `ell_nodes`.

        T has a narrow valley along k = k', and is smooth along it. These multipoles have the
        table's own ratios k / k', so it is interpolated in that direction alone. The diagonal,
        which spans many decades, is taken out and interpolated in logarithms.
        """
        if self.trispectrum is None:
            raise InputError("The connected term needs the trispectrum of the halo model.")
        roots = np.sqrt(np.abs(np.einsum("zkk->zk", self.trispectrum))) + 1e-100
        shape = self.trispectrum / roots[:, :, None] / roots[:, None, :]
        start = self._positions(chi, ells[:1])[:, 0]
        weights = cubic_weights(start % 1 + 1, 4)[1].T
        result, count = np.zeros((len(chi), len(ells), len(ells))), len(ells)
        for row, (times, first) in enumerate(
            zip(spline_matrix(self.chi, chi), start // 1, strict=True)
        ):
            nodes = np.clip(int(first) - 1 + np.arange(count + 3), 0, len(self.k) - 1)
            table = np.tensordot(times, shape, 1)[np.ix_(nodes, nodes)]
            for i, weight in enumerate(weights[row]):
                result[row] += weight * table[i : i + count, i : i + count]
        sizes = self.along_limber(roots, chi, ells)
        return result * sizes[:, :, None] * sizes[:, None, :]

    def _positions(self, chi: Array, ells: Array) -> Array:
        """Of k = (ℓ + ½) / χ among the table's, (len(chi), len(ells))."""
        return np.log((ells + 0.5) / chi[:, None] / self.k[0]) / np.log(self.k[1] / self.k[0])
