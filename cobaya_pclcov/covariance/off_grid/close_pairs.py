"""The pairs of points that lie in one HEALPix cell, for cells down to a few arcseconds.

They show the structure of the weights that is too fine for transforms, and the points that two
catalogues have in common. The rows are sorted in temporary files, a part of the sky at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import ducc0
import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ...parallel.workers import thread_count
from ..spill import OnDisk
from .point_sets import PointSet, Read

FINEST_ORDER = 16  # nside 2¹⁶ has cells of 3″; angles in single precision are good to 0.06″
_WHOLE_ORDER = 6  # cells of this order stay together in one part
_FINE_ORDERS = FINEST_ORDER - _WHOLE_ORDER
_BUCKETS = 251
_BATCH = 2**21  # rows that are sorted at once
_SITES_ORDER = 4  # cells of 4° hold many sites of any lattice that points may lie on
_CHANCE = 1e-3  # of the self-pairs: two catalogues that seem to share fewer share none
_MOST_SETS = 2**16
_ROW = np.dtype([("label", "i8"), ("weight", "f8")])  # label = cell × _MOST_SETS + set
# Any rotation that leaves no cell aligned with the pixels of a mask, or with lines of latitude.
_ASKEW = np.array([[9, -12, 20], [20, 15, 0], [-12, 16, 15]]) / 25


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
        i, j = self.keys.index(first), self.keys.index(second)
        if i == j:
            return float(self.squares[i])
        # Those that are merely close are four times as many in cells of twice the size.
        at_one_place = (4 * self.sums[-1] - self.sums[-2]) / 3
        found, scale = at_one_place[i, j], np.sqrt(self.squares[i] * self.squares[j])
        if found > _CHANCE * scale:
            chance = min(self._on_one_site(at_one_place[k, k], k) for k in (i, j))
            found = (found - chance * self.sums[_SITES_ORDER, i, j]) / (1 - chance)
        return float(found) if found > _CHANCE * scale else 0.0

    def _on_one_site(self, at_one_place: float, index: int) -> float:
        """The chance that two points of a set, in one cell of `_SITES_ORDER`, have the same place.
        They can if positions are rounded, or are the centres of pixels."""
        repeated = at_one_place - self.squares[index]
        nearby = self.sums[_SITES_ORDER, index, index] - self.squares[index]
        return float(repeated / nearby) if 0 < repeated < nearby / 2 else 0.0

    def by_order(self, first: str, second: str) -> Array:
        return self.sums[:, self.keys.index(first), self.keys.index(second)]


def _close_pairs(reads: Sequence[Read]) -> dict[str, Array]:
    count = len(reads)
    halves = np.zeros((count, count, _FINE_ORDERS))
    coarse = np.zeros((count, 12 * 4**_WHOLE_ORDER))
    for rows in _parts(reads):
        rows = rows.take(np.argsort(rows["label"]))
        compiled(_add_pairs)(rows["label"].copy(), rows["weight"].copy(), halves, coarse)
    sums = np.zeros((FINEST_ORDER + 1, count, count))
    sums[_WHOLE_ORDER + 1 :] = (halves + halves.transpose(1, 0, 2)).T[::-1]
    for order in range(_WHOLE_ORDER + 1):
        merged = coarse.reshape(count, 12 * 4**order, -1).sum(axis=2)
        sums[order] = merged @ merged.T
    return {"sums": sums}


def _add_pairs(labels: Array, weights: Array, halves: Array, coarse: Array) -> None:
    """Pairs each of the sorted rows with the earlier ones in its cell, and half with itself.

    `halves` is [set, set, order], from the finest order to the last above `_WHOLE_ORDER`. `coarse`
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


def _parts(reads: Sequence[Read]) -> Iterator[Array]:
    """All the rows, about a batch at a time. No two parts have rows in one cell."""
    stored = []
    for rows in _batches(reads):
        buckets = (rows["label"] // (_MOST_SETS * 4**_FINE_ORDERS) % _BUCKETS).astype(np.uint8)
        starts = np.append(0, np.cumsum(np.bincount(buckets, minlength=_BUCKETS)))
        stored.append((OnDisk(rows.take(np.argsort(buckets, kind="stable"))), starts))
    for low, high in pairwise(np.linspace(0, _BUCKETS, len(stored) + 1).astype(int)):
        part = np.concatenate([file[starts[low] : starts[high]] for file, starts in stored])
        if len(part):
            yield part


def _batches(reads: Sequence[Read]) -> Iterator[Array]:
    base, chunks = ducc0.healpix.Healpix_Base(2**FINEST_ORDER, "NEST"), []
    for owner, read in enumerate(reads):
        for rows in read("close pairs"):
            if not len(rows.weights):
                continue
            chunk = np.empty(len(rows.weights), _ROW)
            vectors = ducc0.healpix.ang2vec(rows.places, thread_count()) @ _ASKEW.T
            chunk["label"] = base.vec2pix(vectors, thread_count()) * _MOST_SETS + owner
            chunk["weight"] = rows.weights
            chunks.append(chunk)
            if sum(map(len, chunks)) >= _BATCH:
                yield np.concatenate(chunks)
                chunks = []
    if chunks:
        yield np.concatenate(chunks)
