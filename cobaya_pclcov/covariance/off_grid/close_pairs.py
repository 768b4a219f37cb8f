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
from scipy import sparse

from ...common import Array
from ...parallel.workers import thread_count
from ..spill import OnDisk
from .point_sets import PointSet, Read

FINEST_ORDER = 16  # nside 2¹⁶ has cells of 3″; angles in single precision are good to 0.06″
_WHOLE_ORDER = 6  # cells of this order stay together in one part
_BUCKETS = 251
_BATCH = 2**21  # rows that are sorted at once
_CHANCE = 1e-3  # of the self-pairs: two catalogues that seem to share fewer share none
_ROW = np.dtype([("cell", "i8"), ("weight", "f8"), ("owner", "i2")])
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
        # Those that meet by chance are four times as many in cells of twice the size.
        found = float(4 * self.sums[-1, i, j] - self.sums[-2, i, j]) / 3
        return found if found > _CHANCE * np.sqrt(self.squares[i] * self.squares[j]) else 0.0

    def by_order(self, first: str, second: str) -> Array:
        return self.sums[:, self.keys.index(first), self.keys.index(second)]


def _close_pairs(reads: Sequence[Read]) -> dict[str, Array]:
    count = len(reads)
    sums, coarse = (
        np.zeros((FINEST_ORDER + 1, count, count)),
        np.zeros((count, 12 * 4**_WHOLE_ORDER)),
    )
    for rows in _parts(reads):
        rows = rows.take(np.argsort(rows["cell"]))
        cells = rows["cell"].copy()
        places = rows["owner"], np.arange(len(rows))
        weights = sparse.csr_array((rows["weight"], places), (count, len(rows)))
        for order in range(FINEST_ORDER, _WHOLE_ORDER - 1, -1):
            is_first = np.diff(cells, prepend=-1) != 0
            cells, columns = cells[is_first], (np.cumsum(is_first) - 1)[weights.indices]
            weights = sparse.csr_array((weights.data, columns, weights.indptr), (count, len(cells)))
            weights.sum_duplicates()
            if order > _WHOLE_ORDER:
                sums[order] += _products(weights)
                cells = cells >> 2
        coarse[:, cells] += weights.toarray()
    for order in range(_WHOLE_ORDER + 1):
        merged = coarse.reshape(count, 12 * 4**order, -1).sum(axis=2)
        sums[order] = merged @ merged.T
    return {"sums": sums}


def _products(weights: sparse.csr_array) -> Array:
    """Of each row with each. A single one needs no transpose, which takes longer than the rest."""
    if weights.shape[0] == 1:
        return np.array([[weights.data @ weights.data]])
    return (weights @ weights.T).toarray()


def _parts(reads: Sequence[Read]) -> Iterator[Array]:
    """All the rows, about a batch at a time. No two parts have rows in one cell."""
    stored = []
    for rows in _batches(reads):
        buckets = (rows["cell"] // 4 ** (FINEST_ORDER - _WHOLE_ORDER) % _BUCKETS).astype(np.uint8)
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
            chunk["cell"] = base.vec2pix(vectors, thread_count())
            chunk["weight"], chunk["owner"] = rows.weights, owner
            chunks.append(chunk)
            if sum(map(len, chunks)) >= _BATCH:
                yield np.concatenate(chunks)
                chunks = []
    if chunks:
        yield np.concatenate(chunks)
