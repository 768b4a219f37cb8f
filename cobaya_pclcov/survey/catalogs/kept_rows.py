"""Keeping a catalogue's selected rows, so that its files are decoded and checked only once."""

from collections.abc import Iterator

import numpy as np

from ...common import InputError
from ...covariance.off_grid.point_sets import Rows
from ...covariance.spill import OnDisk, has_ample_room

_IN_MEMORY = 2**18  # rows


class KeptRows:
    """The first in memory, and the rest in a temporary file.

    Attributes:
        is_whole: False if there was no room for them. Then none are kept.
    """

    def __init__(self) -> None:
        self.is_whole, self._count = True, 0
        self._held: list[Rows] = []
        self._file: OnDisk | None = None
        self._shapes: list[tuple[int, ...]] = []  # of the `values` of each chunk in the file

    def add(self, rows: Rows) -> None:
        self._count += len(rows.weights)
        if self._count <= _IN_MEMORY:
            self._held.append(Rows(*map(np.copy, rows)))
        elif not (self.is_whole and has_ample_room() and self._store(rows)):
            self.is_whole, self._held, self._file, self._shapes = False, [], None, []

    def __iter__(self) -> Iterator[Rows]:
        """Copies, which may be changed."""
        yield from (Rows(*map(np.copy, rows)) for rows in self._held)
        end = 0
        for size, count in self._shapes:
            assert self._file
            start, end = end, end + (3 + size) * count
            places, weights, values = np.split(self._file[start:end], [2 * count, 3 * count])
            yield Rows(places.reshape(count, 2), weights, values.reshape(size, count))

    def _store(self, rows: Rows) -> bool:
        try:
            self._file = self._file or OnDisk(np.zeros(0))
            for part in rows:
                self._file.append(part.ravel())
        except InputError:  # a quota is used up
            return False
        self._shapes.append(rows.values.shape)
        return True
