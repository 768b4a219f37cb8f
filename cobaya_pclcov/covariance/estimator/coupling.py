"""The mode-coupling matrix of a pair of fields, its inverse and the bandpower windows."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...common import Array
from ..geometry.base import Kernels, Keyed, Kind


class Channel(NamedTuple):
    """A combination of components that a mask couples only to itself, with one kernel.

    On vec(C), a kernel K acts as `real` ⊗ Re K + `imaginary` ⊗ Im K. Products and inverses keep
    that form, so each channel is inverted alone.
    """

    kind: Kind
    real: Array
    imaginary: Array


_ONE, _TURN = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
_BOTH = np.kron(_TURN, _TURN)
_CHANNELS = {
    0: [Channel("00", np.eye(1), np.zeros((1, 1)))],
    2: [Channel("02", _ONE, _TURN)],
    4: [
        Channel("sum", (np.eye(4) + _BOTH) / 2, np.zeros((4, 4))),
        Channel("diff", (np.eye(4) - _BOTH) / 2, (np.kron(_TURN, _ONE) + np.kron(_ONE, _TURN)) / 2),
    ],
}


def channels(spin_a: int, spin_b: int, *, as_scalars: bool = False) -> list[Channel]:
    """The channels of two spins. `as_scalars` treats E and B as unrelated spin-0 fields."""
    true = _CHANNELS[spin_a + spin_b]
    size = len(true[0].real)
    return [Channel("00", np.eye(size), np.zeros((size, size)))] if as_scalars else true


class Coupling:
    """How two masks mix bandpowers. Components run as in vec(C): 0E, 0B, or EE, EB, BE, BB."""

    def __init__(self, kernels: Kernels, xi: Keyed, channels: Sequence[Channel]) -> None:
        self._kernels, self._xi, self._channels = kernels, xi, channels
        self._binned = [kernels.per_band(xi, channel.kind) for channel in channels]
        self.size = len(self._channels[0].real)

    @property
    def matrix(self) -> Array:
        """The binned coupling matrix, (components, n_bands, components, n_bands)."""
        return self._expand(self._binned)

    @property
    def windows(self) -> Array:
        """Decoupled bandpowers per unit C_ℓ, (components, n_bands, components, n_ell)."""
        return self._expand(self._windows)

    def window(self, component: int, source: int = 0) -> Array:
        """One block of `windows`, (n_bands, n_ell)."""
        return self._block(self._windows, component, source)

    def seen_through(self, kernels: Kernels, xi: Keyed) -> Self:
        """With the same `matrix`, but the `windows` of a sky that couples by these kernels."""
        other = copy(self)
        other._kernels, other._xi = kernels, xi
        vars(other).pop("_windows", None)
        return other

    def couple(self, spectra: Array) -> Array:
        """Coupled bandpowers (components, n_bands) of spectra (components, n_ell)."""
        return np.einsum("iqjl,jl->iq", self._expand(self._per_ell), spectra)

    def inverse(self, component: int, source: int) -> Array:
        """One block of the inverse of `matrix`, (n_bands, n_bands)."""
        return self._block(self._inverses, component, source)

    @cached_property
    def condition(self) -> float:
        """The largest condition number of a channel, in the 1-norm."""
        try:
            pairs = zip(self._binned, self._inverses, strict=True)
            return max(float(np.linalg.norm(m, 1) * np.linalg.norm(i, 1)) for m, i in pairs)
        except np.linalg.LinAlgError:
            return np.inf

    @property
    def _per_ell(self) -> list[Array]:
        return [self._kernels.per_ell(self._xi, channel.kind) for channel in self._channels]

    @cached_property
    def _inverses(self) -> list[Array]:
        return [np.linalg.inv(matrix) for matrix in self._binned]

    @cached_property
    def _windows(self) -> list[Array]:
        return [inverse @ m for inverse, m in zip(self._inverses, self._per_ell, strict=True)]

    def _block(self, kernels: Sequence[Array], row: int, column: int) -> Array:
        block = np.zeros(kernels[0].shape)
        for channel, kernel in zip(self._channels, kernels, strict=True):
            if channel.real[row, column]:
                block += channel.real[row, column] * kernel.real
            if channel.imaginary[row, column] and np.iscomplexobj(kernel):
                block += channel.imaginary[row, column] * kernel.imag
        return block

    def _expand(self, kernels: Sequence[Array]) -> Array:
        indices = range(self.size)
        blocks = [[self._block(kernels, row, column) for column in indices] for row in indices]
        return np.array(blocks).transpose(0, 2, 1, 3)
