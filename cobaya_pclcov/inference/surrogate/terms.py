"""Growing a sparse polynomial: each new term is an old one times a coordinate."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...common import Array

_MAX_DEGREE = 10
_POINTS_PER_TERM = 5
_NEW = 1e-10  # the share of a term's square that the others must leave, for it to be of use
_PROGRESS = 0.95  # of the error, which a pass must get below


@dataclass(frozen=True, eq=False)
class SparsePolynomial:
    """Term 0 is 1, and term t is term `parents[t]` times coordinate `factors[t]`."""

    parents: Array
    factors: Array
    coefficients: Array
    """(n_outputs, n_terms)."""


def grow(points: Array, weights: Array, targets: Array, tolerance: float) -> SparsePolynomial:
    """Fit `targets` (m, n_outputs) at `points` (m, n), whose errors are multiplied by `weights`.

    Each pass offers all the products of the last terms with a coordinate, and takes those that
    remove the most error. It ends when the mean squared error that is to be expected at other
    points is below `tolerance`, or no longer falls.
    """
    count, size = points.shape
    factors_of, most = np.ascontiguousarray(points.T), max(count // _POINTS_PER_TERM, size + 1)
    columns, basis = np.empty((2, most, count))  # the weighted terms, and their orthonormal basis
    columns[0], basis[0] = weights, weights / np.linalg.norm(weights)
    parents, factors, powers = [0], [0], [(0,) * size]
    residual = np.ascontiguousarray((targets * weights[:, None]).T)
    residual -= np.outer(residual @ basis[0], basis[0])
    offers, seen, done, error = _Offers(), set(powers), 0, np.inf
    while size and len(parents) < most:
        new, total = [], len(parents)
        for parent in range(done, total):
            for axis in range(size):
                power = (
                    *powers[parent][:axis],
                    powers[parent][axis] + 1,
                    *powers[parent][axis + 1 :],
                )
                if power not in seen and sum(power) <= _MAX_DEGREE:
                    seen.add(power)
                    new.append((parent, axis, power))
        offers.update(new, columns, factors_of, basis[:total], done)
        wanted = size if total == 1 else min(max(total // 2, 6), most - total)
        shortlist = offers.best(residual, 3 * wanted + 10)
        rows = np.array([columns[p] * factors_of[axis] for p, axis, _ in shortlist]).reshape(
            -1, count
        )
        # All the linear terms are kept: a coordinate may matter only through its products.
        enough = -1 if total == 1 else tolerance * count / 300
        taken, directions = _choose(rows, basis[:total], residual, wanted, enough)
        if not taken:
            break
        done = total
        columns[total : total + len(taken)], basis[total : total + len(taken)] = (
            rows[taken],
            directions,
        )
        for index in taken:
            for known, value in zip((parents, factors, powers), shortlist[index], strict=True):
                known.append(value)
        residual -= residual @ directions.T @ directions
        before, error = error, np.sum(residual**2) / count / (1 - len(parents) / (count + 1)) ** 2
        if error < tolerance or (error > _PROGRESS * before and max(map(sum, powers)) > 3):
            break
    total = len(parents)
    triangle = basis[:total] @ columns[:total].T
    coefficients = linalg.solve_triangular(triangle, basis[:total] @ (targets * weights[:, None]))
    return SparsePolynomial(
        np.array(parents), np.array(factors), np.ascontiguousarray(coefficients.T)
    )


_Offer = tuple[int, int, tuple[int, ...]]
"""A parent, a factor, and the powers of their product."""


class _Offers:
    """The terms that may come next. Single precision serves to rank them."""

    def __init__(self) -> None:
        self._offers: list[_Offer] = []
        self._rows: list[Array] = []  # of unit length, in batches
        self._left: list[Array] = []  # of their squares, outside the span of the chosen terms

    def update(
        self, new: list[_Offer], columns: Array, factors: Array, basis: Array, done: int
    ) -> None:
        """The `basis` has grown beyond its first `done` rows."""
        basis = basis.astype("f4")
        for rows, left in zip(self._rows, self._left, strict=True):
            left -= np.sum((rows @ basis[done:].T) ** 2, axis=1)
        if new:
            parents, axes = np.array([offer[:2] for offer in new]).T
            rows = columns[: len(basis)].astype("f4")[parents]
            rows *= factors.astype("f4")[axes]
            rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-30
            self._offers += new
            self._rows.append(rows)
            self._left.append(1 - np.sum((rows @ basis.T) ** 2, axis=1))

    def best(self, residual: Array, count: int) -> list[_Offer]:
        single = residual.T.astype("f4")
        overlaps = np.concatenate([np.sum((rows @ single) ** 2, axis=1) for rows in self._rows])
        gains = overlaps / np.maximum(np.concatenate(self._left), 2e-6)
        return [self._offers[index] for index in np.argsort(-gains)[:count]]


def _choose(
    rows: Array, basis: Array, residual: Array, count: int, enough: float
) -> tuple[list[int], Array]:
    """Up to `count` rows, each the one that then removes the most of the residual, if more than
    `enough`; and the orthonormal rows that they add to the basis."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    rows -= rows @ basis.T @ basis
    gram, overlaps, taken = rows @ rows.T, rows @ residual.T, list[int]()
    while len(taken) < count:
        left = np.diag(gram)
        gains = np.where(left > _NEW, np.sum(overlaps**2, axis=1) / np.maximum(left, _NEW), -np.inf)
        if not gains[best := int(gains.argmax())] > enough:
            break
        taken.append(best)
        along = gram[best] / left[best]
        overlaps -= np.outer(along, overlaps[best])
        gram -= np.outer(along, gram[best])
    chosen = rows[taken]
    for _ in range(2 if taken else 0):  # the second time for the rounding errors of the first
        chosen -= chosen @ basis.T @ basis
        chosen = linalg.solve_triangular(np.linalg.cholesky(chosen @ chosen.T), chosen, lower=True)
    return taken, chosen
