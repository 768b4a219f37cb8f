"""The Legendre transforms of many fields at once, as matrix products in single precision.

Each order m on a northern ring and its mirror image has a symmetric and an antisymmetric part. With
W and X the half sum and half difference of the harmonics of spin ±2, a mode adds W (E, B) to one
part and X (iB, −iE) to the other, by the parity of ℓ + m. For spin 0, W is the harmonic and X is 0.
"""

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from . import wigner

_ORDERS = 16  # in one product
_NEGLIGIBLE = 1e-12  # of a harmonic: subnormal numbers would be slow


class LegendreTables:
    """The *parts* of fields are [m, part, (field, component, real or imaginary), northern ring]."""

    def __init__(self, theta: Array, spin: int, lmax: int) -> None:
        """`theta` are symmetric about the equator."""
        self._lmax, self._size, self._blocks = lmax, 2 if spin else 1, []
        mu, ells = np.cos(theta[: (len(theta) + 1) // 2]), np.arange(lmax + 1)
        norm = np.sqrt((2 * ells + 1) / (4 * np.pi))[:, None] * (-0.5 if spin else 1)
        for first in range(0, lmax + 1, _ORDERS):
            block = np.zeros((len(ells[first:][:_ORDERS]), 2, lmax + 1 - first, len(mu)), "f4")
            for m, own in enumerate(block, first):
                d = [(norm * wigner.table(m, n, mu, lmax + 1))[m:] for n in sorted({-spin, spin})]
                for other, values in enumerate([d[0] + d[1], d[0] - d[1]] if spin else d):
                    values[np.abs(values) < _NEGLIGIBLE] = 0
                    own[other, m - first :: 2] = values[::2]
                    own[1 - other, m - first + 1 :: 2] = values[1::2]
            self._blocks.append((first, block))

    def empty_parts(self, n_fields: int) -> Array:
        return np.empty(
            (self._lmax + 1, 2, 2 * self._size * n_fields, self._blocks[0][1].shape[3]), "f4"
        )

    def to_parts(self, coefficients: Array, parts: Array) -> None:
        """`coefficients` are (fields, components, n_modes), and of order 1."""
        for first, block in self._blocks:
            modes = np.zeros((len(block), 2, parts.shape[2], block.shape[2]), "f4")
            compiled(_spread)(coefficients, first, self._lmax, modes)
            np.matmul(modes, block, out=parts[first : first + len(block)])

    def from_parts(self, parts: Array, low: int, high: int) -> Array:
        """The adjoint, for the multipoles from `low` to below `high`."""
        shape = (
            parts.shape[2] // (2 * self._size),
            self._size,
            (self._lmax + 1) * (self._lmax + 2) // 2,
        )
        found = np.zeros(shape, complex)
        for first, block in self._blocks[: (high - 1) // _ORDERS + 1]:
            wanted = block[:, :, max(low - first, 0) : high - first].transpose(0, 1, 3, 2)
            modes = parts[first : first + len(block)] @ wanted
            compiled(_collect)(modes, first, max(low, first), self._lmax, found)
        return found


def unfold(parts: Array, field: int, scale: float, orders: Array) -> None:
    """One field's, times `scale`, into [component, m, ring]."""
    last = orders.shape[2] - 1
    for m in range(len(parts)):
        for component in range(len(orders)):
            row, out = 2 * (field * len(orders) + component), orders[component, m]
            even, odd = parts[m, 0, row : row + 2], parts[m, 1, row : row + 2]
            for i in range(parts.shape[3]):
                out[last - i] = scale * complex(even[0, i] - odd[0, i], even[1, i] - odd[1, i])
                out[i] = scale * complex(even[0, i] + odd[0, i], even[1, i] + odd[1, i])


def fold(orders: Array, field: int, scale: float, parts: Array) -> None:
    """The adjoint of `unfold`."""
    last = orders.shape[2] - 1
    for m in range(len(parts)):
        for component in range(len(orders)):
            row, given = 2 * (field * len(orders) + component), orders[component, m]
            even, odd = parts[m, 0, row : row + 2], parts[m, 1, row : row + 2]
            for i in range(parts.shape[3]):
                north, south = scale * given[i], scale * given[last - i] * (2 * i != last)
                even[0, i], even[1, i] = (north + south).real, (north + south).imag
                odd[0, i], odd[1, i] = (north - south).real, (north - south).imag


def _spread(coefficients: Array, first: int, lmax: int, modes: Array) -> None:
    """Into [m, part, row, ℓ], with m and ℓ counted from `first`."""
    size = coefficients.shape[1]
    for j in range(len(modes)):
        m = first + j
        start = m * (2 * lmax + 1 - m) // 2 + first
        for row in range(len(coefficients) * size):
            field, component = divmod(row, size)
            own, other = coefficients[field, component], coefficients[field, size - 1 - component]
            for i in range(j, modes.shape[3]):
                part, turned = (i + j) % 2, (1j - 2j * component) * other[start + i]
                modes[j, part, 2 * row, i] = own[start + i].real
                modes[j, part, 2 * row + 1, i] = own[start + i].imag
                modes[j, 1 - part, 2 * row, i] = turned.real
                modes[j, 1 - part, 2 * row + 1, i] = turned.imag


def _collect(modes: Array, first: int, low: int, lmax: int, coefficients: Array) -> None:
    """The adjoint of `_spread`, with ℓ counted from `low`."""
    size = coefficients.shape[1]
    for j in range(len(modes)):
        m = first + j
        start = m * (2 * lmax + 1 - m) // 2 + low
        for row in range(len(coefficients) * size):
            field, component = divmod(row, size)
            other = field * size + size - 1 - component
            for i in range(max(m - low, 0), modes.shape[3]):
                part = (low + i + m) % 2
                own = complex(modes[j, part, 2 * row, i], modes[j, part, 2 * row + 1, i])
                turned = complex(
                    modes[j, 1 - part, 2 * other, i], modes[j, 1 - part, 2 * other + 1, i]
                )
                coefficients[field, component, start + i] = own + (1j - 2j * component) * turned
