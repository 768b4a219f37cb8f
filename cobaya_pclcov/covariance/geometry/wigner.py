"""Sums of Wigner d-functions over multipoles, by upward recurrence."""

from functools import lru_cache

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from .base import Kind

_ORDERS = {"00": (0, 0), "02": (2, 0), "sum": (2, 2), "diff": (2, -2)}
_BLOCK = 256  # nodes whose recurrence fits in the first-level cache


def band_sums(kind: Kind, mu: Array, weights: Array, band: Array) -> Array:
    """Σ weights[ℓ] d^ℓ(μ) over the ℓ of each band; (n_bands, n_nodes).

    `band` gives the band of each ℓ from 0, or -1 to leave it out. No table of d is formed.
    """
    sums = np.zeros((band.max() + 1, len(mu)))
    arrays = np.array(mu), np.array(weights, float), np.array(band, int), sums
    compiled(_accumulate)(*_start(kind, mu, len(band)), *arrays)
    return sums


def series(kind: Kind, mu: Array, coefficients: Array) -> Array:
    """Σ coefficients[ℓ] d^ℓ(μ); (n_nodes,)."""
    return band_sums(kind, mu, coefficients, np.zeros(len(coefficients), int))[0]


def project(kind: Kind, mu: Array, values: Array, lmax: int) -> Array:
    """Σ values(μ) d^ℓ(μ) over the nodes, (..., lmax + 1)."""
    result = np.zeros((*values.shape[:-1], lmax + 1))
    if values.ndim == 1:
        compiled(_project, reorder=True)(*_start(kind, mu, lmax + 1), mu, values, result)
        return result
    # For many rows at once, tables of a block of nodes each are faster.
    for start in range(0, len(mu), _BLOCK):
        block = slice(start, start + _BLOCK)
        table = band_sums(kind, mu[block], np.ones(lmax + 1), np.arange(lmax + 1))
        result += values[..., block] @ table.T
    return result


def _start(kind: Kind, mu: Array, count: int) -> tuple[int, Array, Array]:
    """The lowest ℓ, the steps of the recurrence, and d at that ℓ."""
    m, n = _ORDERS[kind]
    first = {
        "00": np.ones_like(mu),
        "02": np.sqrt(3 / 8) * (1 - mu**2),
        "sum": (1 + mu) ** 2 / 4,
        "diff": (1 - mu) ** 2 / 4,
    }[kind]
    return m, _recurrence(m, n, count), first


@lru_cache(maxsize=16)
def _recurrence(m: int, n: int, count: int) -> Array:
    """The rows (a, b, c) of d^(ℓ+1) = (a μ − b) d^ℓ − c d^(ℓ−1)."""
    steps = np.zeros((count, 3))
    steps[0, 0] = 1
    ell = np.arange(max(m, 1), count, dtype=float)
    below = ell * np.sqrt(((ell + 1) ** 2 - m**2) * ((ell + 1) ** 2 - n**2))
    steps[max(m, 1) :] = np.transpose(
        [
            (2 * ell + 1) * ell * (ell + 1) / below,
            (2 * ell + 1) * m * n / below,
            (ell + 1) * np.sqrt((ell**2 - m**2) * (ell**2 - n**2)) / below,
        ]
    )
    return steps


def _accumulate(
    lmin: int, steps: Array, first: Array, mu: Array, weights: Array, band: Array, sums: Array
) -> None:
    for start in range(0, len(mu), _BLOCK):
        nodes = mu[start : start + _BLOCK]
        current = first[start : start + _BLOCK].copy()
        previous = np.zeros(len(nodes))
        for ell in range(lmin, len(band)):
            if band[ell] >= 0:
                row = sums[band[ell], start : start + _BLOCK]
                weight = weights[ell]
                for i in range(len(nodes)):
                    row[i] += weight * current[i]
            a, b, c = steps[ell, 0], steps[ell, 1], steps[ell, 2]
            for i in range(len(nodes)):
                following = (a * nodes[i] - b) * current[i] - c * previous[i]
                previous[i] = current[i]
                current[i] = following


def _project(lmin: int, steps: Array, first: Array, mu: Array, values: Array, sums: Array) -> None:
    for start in range(0, len(mu), _BLOCK):
        nodes = mu[start : start + _BLOCK].copy()
        # The recurrence is linear, so it can carry the values along.
        current = first[start : start + _BLOCK] * values[start : start + _BLOCK]
        previous = np.zeros(len(nodes))
        for ell in range(lmin, len(sums)):
            a, b, c, total = steps[ell, 0], steps[ell, 1], steps[ell, 2], 0.0
            for i in range(len(nodes)):
                total += current[i]
                following = (a * nodes[i] - b) * current[i] - c * previous[i]
                previous[i] = current[i]
                current[i] = following
            sums[ell] += total
