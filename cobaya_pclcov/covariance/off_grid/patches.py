"""Going through the rows of catalogues a part of the sky at a time, by way of temporary files."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import ducc0
import numpy as np

from ...common import Array
from ...parallel.workers import matrix_product, thread_count
from ..spill import OnDisk

WHOLE_ORDER = 6
"""That of the patches: HEALPix cells of about a degree."""
_BUCKETS = 251
_BATCH = 2**21  # rows that are held at once
# Any rotation that leaves no cell aligned with the pixels of a mask, or with lines of latitude.
_ASKEW = np.array([[9, -12, 20], [20, 15, 0], [-12, 16, 15]]) / 25


def askew_cells(places: Array, order: int) -> Array:
    """The NESTED cell of each (θ, φ), in a system that suits no survey."""
    if not len(places):
        return np.zeros(0, np.int64)
    vectors = matrix_product(ducc0.healpix.ang2vec(places, thread_count()), _ASKEW.T)
    return ducc0.healpix.Healpix_Base(2**order, "NEST").vec2pix(vectors, thread_count())


def by_patch(chunks: Iterable[Array], patches: Callable[[Array], Array]) -> Iterator[Array]:
    """All the records, about a batch at a time. Those of one patch stay together."""
    stored = []
    for rows in _batches(chunks):
        buckets = (patches(rows) % _BUCKETS).astype(np.uint8)
        starts = np.append(0, np.cumsum(np.bincount(buckets, minlength=_BUCKETS)))
        stored.append((OnDisk(rows.take(np.argsort(buckets, kind="stable"))), starts))
    for low, high in pairwise(np.linspace(0, _BUCKETS, len(stored) + 1).astype(int)):
        part = np.concatenate([file[starts[low] : starts[high]] for file, starts in stored])
        if len(part):
            yield part


def _batches(chunks: Iterable[Array]) -> Iterator[Array]:
    waiting = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(map(len, waiting)) >= _BATCH:
            yield np.concatenate(waiting)
            waiting = []
    if waiting:
        yield np.concatenate(waiting)
