"""The cross-spectra W_L of masks on the sphere, and their correlation functions ξ(μ).

A spectrum that is known up to some depth can be continued as white noise, for all L. That is a δ
function at μ = 1, and so one more node of the quadrature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import Any

import ducc0
import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from . import wigner

_BLOCK = 2**15  # modes of each mask that are read at once
_INDEXED = 1000  # multipoles, below which a cut is faster by an index of its modes
_LAST = 0.8  # of the depth, from where the spectrum shows how it goes on


@dataclass(frozen=True)
class MaskSpectra:
    lmax: int
    """Of the fields that the masks couple."""
    depth: int
    """The highest multipole of the masks' transforms."""
    n_pixels: int = 0
    """If given, the spectra go on as the 1 / L³ of sharp edges plus white noise, so that they meet
    their last level and hold all the power of that many pixels."""
    room: int = 0
    """The quadrature also serves for other spectra, of up to this degree."""
    top: int = 0
    """If given, the kernels are only needed between multipoles up to this."""
    far: int = 0
    """If given, the spectra beyond it are `FarSpectra`."""

    @property
    def exact_depth(self) -> int:
        return self.far or self.depth

    @property
    def _degree(self) -> int:
        """Of ξ, without its δ function."""
        goes_on = self.n_pixels and self.depth < 2 * self.lmax
        return max(self.lmax, min(2 * self.depth, 2 * self.lmax)) if goes_on else self.depth

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Gauss–Legendre nodes and weights of sum 1, exact for ξ times two d^lmax; then μ = 1."""
        count = (self.top or self.lmax) + max(self._degree, self.room) // 2 + 1
        mu, weights = np.cos(ducc0.misc.GL_thetas(count)), ducc0.misc.GL_weights(count, 1)
        return np.append(mu, 1), np.append(weights / (4 * np.pi), 1)

    def correlations(
        self, measured: Array, pairs: Sequence[tuple[int, int]], overlaps: Callable[[], Array]
    ) -> list[Array]:
        """From the pairs' (2L + 1) W_L up to the depth."""
        powers = np.pad(measured, [(0, 0), (0, self._degree - self.depth)])
        ell, white = np.arange(self._degree + 1), np.zeros(len(pairs))
        modes, known = 2 * ell + 1.0, ell <= self.depth
        last = known & (ell > _LAST * self.depth)
        if self._degree > self.depth:
            edges = modes * ((ell + 0.5) ** -3.0 - (self._degree + 0.5) ** -3.0) * self.depth**3
            beyond = 4 * np.pi * overlaps()[*np.transpose(pairs)] - powers.sum(axis=1)
            model = [
                [modes[last].sum(), edges[last].sum()],
                [self.n_pixels - modes[known].sum(), edges[~known].sum()],
            ]
            white, sharp = np.linalg.solve(model, [powers[:, last].sum(axis=1), beyond])
            powers += np.outer(sharp, edges * ~known)
        powers -= np.outer(white, modes * known)
        return list(self.of_powers(powers, white))

    def of_powers(self, powers: Array, white: Array | float = 0.0) -> Array:
        """ξ, from rows of (2L + 1) W_L and white levels that go on for all L."""
        regular = wigner.series("00", self.quadrature[0][:-1], powers)
        return np.column_stack([regular, white + np.zeros(len(powers))]) / (4 * np.pi)


def lmax_of(coefficients: Array) -> int:
    return (isqrt(8 * coefficients.shape[-1] + 1) - 3) // 2


def start_of(m: Any, lmax: int) -> Any:
    """Mode (ℓ, m) is stored there plus ℓ."""
    return m * (2 * lmax + 1 - m) // 2


def resized(coefficients: Array, lmax: int) -> Array:
    """Harmonic coefficients (..., n_modes), cut at `lmax` or continued to it with zeros."""
    own = lmax_of(coefficients)
    if own == lmax:
        return coefficients
    if lmax < min(own, _INDEXED):
        return coefficients.take(_places(own, lmax), axis=-1)
    result = np.zeros((*coefficients.shape[:-1], (lmax + 1) * (lmax + 2) // 2), coefficients.dtype)
    for m in range((common := min(own, lmax)) + 1):
        old, new = start_of(m, own), start_of(m, lmax)
        result[..., new + m : new + common + 1] = coefficients[..., old + m : old + common + 1]
    return result


@lru_cache(maxsize=8)
def _places(own: int, lmax: int) -> Array:
    """Of the modes up to `lmax`, among those up to `own`."""
    m, ell = np.triu_indices(lmax + 1)
    return start_of(m, own) + ell


def sums_over_m(masks: Sequence[Any], pairs: Sequence[tuple[int, int]], lmax: int) -> Array:
    """Σ_m a_ℓm b_ℓm* for each pair of indices: the paper's P_ℓ, (n_pairs, lmax + 1)."""
    powers, add = np.zeros((len(pairs), lmax + 1)), compiled(_add_products)
    starts = np.append(0, np.cumsum(np.arange(lmax + 1, 0, -1))).tolist()
    step = max(_BLOCK // (lmax + 1), 16)
    for first in range(0, lmax + 1, step):
        part = slice(starts[first], starts[min(first + step, lmax + 1)])
        rows = [np.asarray(mask[part], complex) for mask in masks]
        for (i, j), power in zip(pairs, powers, strict=True):
            add(rows[i], rows[j], first, power)
    return powers


def all_sums_over_m(rows: Sequence[Any], lmax: int) -> Array:
    """Of every pair, (n, n, lmax + 1)."""
    upper, powers = np.triu_indices(len(rows)), np.zeros((len(rows), len(rows), lmax + 1))
    powers[upper] = powers[upper[::-1]] = sums_over_m(rows, list(zip(*upper, strict=True)), lmax)
    return powers


def _add_products(first: Array, second: Array, m: int, power: Array) -> None:
    """The coefficients are those of whole orders, from `m` on."""
    start = 0
    while start < len(first):
        row, weight = power[m:], 2.0 if m else 1.0
        a, b = first[start : start + len(row)], second[start : start + len(row)]
        for i in range(len(row)):
            row[i] += weight * (a[i].real * b[i].real + a[i].imag * b[i].imag)
        start += len(row)
        m += 1
