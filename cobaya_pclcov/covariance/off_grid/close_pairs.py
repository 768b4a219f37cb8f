"""The pairs of points that lie in one HEALPix cell, for cells down to a few arcseconds.

They show the structure of the weights that is too fine for transforms, and the points that two
catalogues have in common.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from .patches import WHOLE_ORDER, askew_cells, by_patch
from .point_sets import PointSet, Read

FINEST_ORDER = 16  # nside 2¹⁶ has cells of 3″; angles in single precision are good to 0.06″
_FINE_ORDERS = FINEST_ORDER - WHOLE_ORDER
SITES_ORDER = 4  # cells of 4° hold many sites of any lattice that points may lie on
_CHANCE = 1e-3  # of the self-pairs: two catalogues that seem to share fewer share none
_MOST_SETS = 2**16
_ROW = np.dtype([("label", "i8"), ("weight", "f8")])  # label = cell × _MOST_SETS + set


@dataclass(frozen=True, eq=False)
class ClosePairs:
    keys: Sequence[str]
    """Of the sets of points."""
    sums: Array
    """Σ w w′ over the pairs in one cell, self-pairs included; [order, set, set]."""
    squares: Array
    """Σ w², by set."""

    @classmethod
    def of(cls, given: Sequence[PointSet]) -> Self:
        sets = {points.key: points for points in given}
        sums = given[0].remember(_close_pairs, [points.read for points in sets.values()])["sums"]
        return cls(list(sets), sums, np.array([p.cells.total((2, 0)) for p in sets.values()]))

    def coinciding(self, first: str, second: str) -> float:
        """Σ w w′ over the points that two sets have in common."""
        both = [self.keys.index(first), self.keys.index(second)]
        if first == second:
            return float(self.squares[both[0]])
        sums = self.sums[:, both][:, :, both]
        # Those that are merely close are four times as many in cells of twice the size.
        return beyond_chance((4 * sums[-1] - sums[-2]) / 3, sums[SITES_ORDER], self.squares[both])

    def by_order(self, first: str, second: str) -> Array:
        return self.sums[:, self.keys.index(first), self.keys.index(second)]


def beyond_chance(at_one_place: Array, nearby: Array, squares: Array) -> float:
    """Σ w w′ over the points that two sets have in common. Points also meet by chance, above all if
    positions are rounded or are the centres of pixels: each set shows how often.

    Args:
        at_one_place: Σ w w′ over the pairs at one place, self-pairs included; [set, set].
        nearby: The same over those in one cell of `SITES_ORDER`.
        squares: Σ w², by set.
    """
    found, least = at_one_place[0, 1], _CHANCE * np.sqrt(squares.prod())
    if found > least:
        within = zip(np.diag(at_one_place) - squares, np.diag(nearby) - squares, strict=True)
        chance = min(repeated / near if 0 < repeated < near / 2 else 0 for repeated, near in within)
        found = (found - chance * nearby[0, 1]) / (1 - chance)
    return float(found) if found > least else 0.0


def _close_pairs(reads: Sequence[Read]) -> dict[str, Array]:
    count = len(reads)
    halves = np.zeros((count, count, _FINE_ORDERS))
    coarse = np.zeros((count, 12 * 4**WHOLE_ORDER))
    for rows in by_patch(
        _rows(reads), lambda rows: rows["label"] // (_MOST_SETS * 4**_FINE_ORDERS)
    ):
        rows = rows.take(np.argsort(rows["label"]))
        compiled(_add_pairs)(rows["label"].copy(), rows["weight"].copy(), halves, coarse)
    sums = np.zeros((FINEST_ORDER + 1, count, count))
    sums[WHOLE_ORDER + 1 :] = (halves + halves.transpose(1, 0, 2)).T[::-1]
    for order in range(WHOLE_ORDER + 1):
        merged = coarse.reshape(count, 12 * 4**order, -1).sum(axis=2)
        sums[order] = merged @ merged.T
    return {"sums": sums}


def _add_pairs(labels: Array, weights: Array, halves: Array, coarse: Array) -> None:
    """Pairs each of the sorted rows with the earlier ones in its cell, and half with itself.

    `halves` is [set, set, order], from the finest order to the last above `WHOLE_ORDER`. `coarse`
    gets the weights in the cells of that order.
    """
    count, previous = len(coarse), -1
    earlier = np.zeros((count, _FINE_ORDERS))
    for row in range(len(labels)):
        cell, owner = divmod(labels[row], _MOST_SETS)
        weight = weights[row]
        for other in range(count):
            itself = weight if other == owner else 0.0
            for level in range(_FINE_ORDERS):
                is_same_cell = cell >> 2 * level == previous >> 2 * level
                neighbours = earlier[other, level] if is_same_cell else 0.0
                halves[owner, other, level] += weight * (neighbours + itself / 2)
                earlier[other, level] = neighbours + itself
        coarse[owner, cell >> 2 * _FINE_ORDERS] += weight
        previous = cell


def _rows(reads: Sequence[Read]) -> Iterator[Array]:
    for owner, read in enumerate(reads):
        for rows in read("close pairs"):
            chunk = np.empty(len(rows.weights), _ROW)
            chunk["label"] = askew_cells(rows.places, FINEST_ORDER) * _MOST_SETS + owner
            chunk["weight"] = rows.weights
            yield chunk
