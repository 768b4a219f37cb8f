"""Sums of Wigner d-functions over multipoles, by upward recurrence."""

from functools import lru_cache
from math import lgamma

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ...parallel.workers import in_threads, matrix_product
from .base import Kind

_ORDERS = {"00": (0, 0), "02": (2, 0), "sum": (2, 2), "diff": (2, -2)}
_BLOCK = 256  # nodes whose recurrence fits in the first-level cache
_WORTH_A_THREAD = 2**23  # steps of it
_FOR_TABLES, _MOST_ROWS = 12, 32  # rows from which a table of d pays: in a series, in a projection
_TABLE = 64  # nodes


def band_sums(kind: Kind, mu: Array, weights: Array, band: Array) -> Array:
    """Σ weights[ℓ] d^ℓ(μ) over the ℓ of each band; (n_bands, n_nodes).

    `band` gives the band of each ℓ from 0, or -1 to leave it out. No table of d is formed.
    """
    weights, band = np.array(weights, float), np.array(band, int)

    def of_nodes(nodes: Array) -> Array:
        sums = np.zeros((band.max() + 1, len(nodes)))
        compiled(_accumulate)(*_start(kind, nodes, len(band)), nodes, weights, band, sums)
        return sums

    return np.hstack(list(in_threads(of_nodes, [mu[part] for part in _parts(mu, len(band))])))


def series(kind: Kind, mu: Array, coefficients: Array) -> Array:
    """Σ coefficients[ℓ] d^ℓ(μ) for each of their rows; (n_rows, n_nodes)."""
    count = coefficients.shape[1]
    if len(coefficients) < _FOR_TABLES:
        rows = [band_sums(kind, mu, row, np.zeros(count, int))[0] for row in coefficients]
        return np.reshape(rows, (-1, len(mu)))

    def of_nodes(start: int) -> Array:
        d = band_sums(kind, mu[start : start + _TABLE], np.ones(count), np.arange(count))
        return matrix_product(coefficients, d)

    return np.hstack(list(in_threads(of_nodes, range(0, len(mu), _TABLE))))


def project(kind: Kind, mu: Array, values: Array, lmax: int) -> Array:
    """Σ values(μ) d^ℓ(μ) over the nodes, (..., lmax + 1)."""
    rows = np.reshape(values, (-1, len(mu)))

    def of_nodes(part: slice) -> Array:
        if len(rows) > _MOST_ROWS:
            d = band_sums(kind, mu[part], np.ones(lmax + 1), np.arange(lmax + 1))
            return matrix_product(d, rows[:, part].T)
        sums, start = np.zeros((lmax + 1, len(rows))), _start(kind, mu[part], lmax + 1)
        compiled(_project, reorder=True)(*start, mu[part], rows[:, part].copy(), sums)
        return sums

    tables = [slice(start, start + _BLOCK) for start in range(0, len(mu), _BLOCK)]
    total = sum(in_threads(of_nodes, tables if len(rows) > _MOST_ROWS else _parts(mu, lmax)))
    return np.transpose(total).reshape(*values.shape[:-1], -1)


def table(m: int, n: int, mu: Array, count: int) -> Array:
    """d^ℓ_mn for m ≥ 0, (count, n_nodes)."""
    lmin, apart, together = max(m, abs(n)), abs(m - n), abs(m + n)
    norm = (lgamma(2 * lmin + 1) - lgamma(apart + 1) - lgamma(together + 1)) / 2
    logs = norm + apart / 2 * np.log((1 - mu) / 2) + together / 2 * np.log((1 + mu) / 2)
    first, found = (
        (-1) ** max(m - n, 0) * np.exp(np.maximum(logs, -600)),
        np.zeros((count, len(mu))),
    )
    steps = _recurrence.__wrapped__(lmin, m * n // max(lmin, 1), count)
    compiled(_accumulate)(lmin, steps, first, mu, np.ones(count), np.arange(count), found)
    return found


def _parts(mu: Array, count: int) -> list[slice]:
    """Of the nodes, each worth a thread. They do not depend on the number of threads."""
    step = _BLOCK * (_WORTH_A_THREAD // (_BLOCK * count + 1) + 1)
    return [slice(start, start + step) for start in range(0, len(mu), step)]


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
        nodes, rows = mu[start : start + _BLOCK].copy(), values[:, start : start + _BLOCK].copy()
        current = first[start : start + _BLOCK].copy()
        previous = np.zeros(len(nodes))
        for ell in range(lmin, len(sums)):
            for row in range(len(rows)):
                total = 0.0
                for i in range(len(nodes)):
                    total += rows[row, i] * current[i]
                sums[ell, row] += total
            a, b, c = steps[ell, 0], steps[ell, 1], steps[ell, 2]
            for i in range(len(nodes)):
                following = (a * nodes[i] - b) * current[i] - c * previous[i]
                previous[i] = current[i]
                current[i] = following
