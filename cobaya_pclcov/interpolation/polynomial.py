"""A least-squares polynomial whose terms are chosen, one by one, for the error that they remove."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from ..common import Array

Orders = tuple[int, ...]

_PER_POINT = 0.45  # terms; more would follow the points instead of the function
_PER_RUN = 0.7  # terms that differ only in the slow coordinates, whose values repeat within a run
_MAX_ORDER = 14
_PER_DEGREE = 2.0  # a term must remove this much more for each degree: high ones can fit by chance


def basis(points: Array, orders: Array) -> Array:
    """Products of Chebyshev polynomials: (n_points, n) and (n_terms, n) → (n_points, n_terms)."""
    table = np.cos(np.arccos(points + 0j)[..., None] * np.arange(orders.max() + 1)).real
    return table[:, np.arange(orders.shape[1]), orders].prod(axis=-1)


def choose_terms(
    points: Array, weights: Array, target: Array, is_slow: Array, n_runs: int, enough: float
) -> Array:
    """The orders (n_terms, n), by orthogonal matching pursuit.

    Each step takes the term that most lowers the weighted squared error of `target`
    (n_points, n_outputs) for its degree, among those that lie just above a chosen term. It stops
    at a mean squared error of `enough`, or when the points can bear no more terms.
    """
    count, steps = len(points), np.eye(points.shape[1], dtype=int)
    residual, chosen = target * weights[:, None], list[Orders]()
    done = np.zeros((count, 0))  # an orthonormal basis of the chosen terms
    offered: list[Orders] = []
    degrees = np.zeros(0)
    columns, norms = np.zeros((count, 0)), np.zeros(0)  # theirs, less the part along `done`
    overlaps = np.zeros((0, target.shape[1]))
    families: Counter[Orders] = Counter()
    new, seen = [(0,) * len(steps)], set[Orders]()

    def family(orders: Orders) -> Orders:
        return tuple(np.compress(~is_slow, orders))

    while len(chosen) < max(_PER_POINT * count, 1):
        if new := [orders for orders in new if orders not in seen and max(orders) <= _MAX_ORDER]:
            seen.update(new)
            fresh = basis(points, np.array(new)) * weights[:, None]
            fresh /= np.linalg.norm(fresh, axis=0)
            fresh -= done @ (done.T @ fresh)
            offered += new
            degrees = np.append(degrees, np.sum(new, axis=1))
            columns, overlaps = (
                np.hstack([columns, fresh]),
                np.vstack([overlaps, fresh.T @ residual]),
            )
            norms = np.append(norms, np.sum(fresh**2, axis=0))
        # A term that the others nearly repeat on these points could do anything between them.
        gain = np.where(norms > 1e-9, np.sum(overlaps**2, axis=1) / np.maximum(norms, 1e-9), -1)
        best = int(np.argmax(gain / _PER_DEGREE**degrees))
        if gain[best] < 0 or (chosen and np.sum(residual**2) < enough * count):
            break
        orders, direction = offered[best], columns[:, best].copy()
        norms[best], new = 0, []
        if families[family(orders)] + 1 > max(_PER_RUN * n_runs, 1):
            continue
        direction -= done @ (done.T @ direction)
        direction /= np.linalg.norm(direction)
        along, removed = direction @ columns, direction @ residual
        columns -= np.outer(direction, along)
        residual -= np.outer(direction, removed)
        overlaps -= np.outer(along, removed)
        norms -= along**2
        done = np.column_stack([done, direction])
        chosen.append(orders)
        families[family(orders)] += 1
        new = [tuple(orders + step) for step in (*steps, *2 * steps)]  # 2: past a lacking parity
    return np.array(chosen)


def _rooted(points: Array, floors: Array) -> Array:
    return np.where(np.isnan(floors), points, np.sqrt(np.maximum(points - floors, 0)))


@dataclass(frozen=True, eq=False)
class Polynomial:
    """offset + basis((x − centre) / scale) @ left @ right."""

    floors: Array
    """Where one is not NaN, x is √(coordinate − floor), which resolves that end more finely."""
    centre: Array
    scale: Array
    orders: Array
    offset: Array
    left: Array
    """(n_terms, rank), with the most important directions first."""
    right: Array
    """(rank, n_outputs)."""

    @classmethod
    def fit(
        cls,
        points: Array,
        weights: Array,
        values: Array,
        relevance: Array,
        target: Array,
        is_slow: Array,
        n_runs: int,
        enough: float,
        floors: Array | None = None,
    ) -> Self:
        """Fit `values` (n_points, n_outputs) with the terms that `choose_terms` finds for `target`.

        `relevance` (n_outputs,) weighs the outputs in the ranking of directions.
        """
        floors = np.full(points.shape[1], np.nan) if floors is None else floors
        points = _rooted(points, floors)
        centre = (points.max(axis=0) + points.min(axis=0)) / 2
        scale = np.maximum(np.ptp(points, axis=0) / 2, 1e-9)
        points = (points - centre) / scale
        orders = choose_terms(points, weights, target, is_slow, n_runs, enough)
        q, r = linalg.qr(basis(points, orders) * weights[:, None], mode="economic")
        offset = np.average(values, axis=0, weights=weights**2)
        projected = (q.T * weights) @ (values - offset)
        seen = projected * relevance
        directions = np.linalg.eigh(seen @ seen.T)[1][:, ::-1]
        left = linalg.solve_triangular(r, directions)
        return cls(floors, centre, scale, orders, offset, left, directions.T @ projected)

    def truncated(self, rank: int) -> Self:
        left, right = np.ascontiguousarray(self.left[:, :rank]), self.right[:rank].copy()
        return replace(self, left=left, right=right)

    def __call__(self, point: Array) -> Array:
        x = (_rooted(point, self.floors) - self.centre) / self.scale
        terms = basis(x[None], self.orders)[0]
        return self.offset + terms @ self.left @ self.right
