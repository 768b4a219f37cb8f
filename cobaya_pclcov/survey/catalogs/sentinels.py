"""Numbers such as -99 that stand for a missing value, told from measurements that equal them."""

from dataclasses import dataclass, field

import numpy as np

from ...common import Array
from ...io.files import Source

_NINES = [10**n - 1 + tail for n in range(2, 10) for tail in (0, 0.9, 0.99, 0.999)]
_FILLS = [1e10, 1e20, 1e30, 1e31, 1e32, 1e38, 1.6375e30, 9.969209968386869e36]
_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 2**64, 3.4028235e38]


def _in_both_precisions(values: list[float]) -> Array:
    return np.union1d(np.array(values, float), np.array(values, np.float32))


_SIZES = np.append(_in_both_precisions([*_NINES, *_FILLS, *_LIMITS]), [1e99, np.finfo(float).max])
LARGE = np.concatenate([-_SIZES, _SIZES, [-1000, -100]])
_SMALL = _in_both_precisions([-1, -9, -10, -9.9, -9.99, -9.999, 9.9, 9.99, 9.999])
_APART = 2  # times as far from 0 as any other value on its side
_HIGHEST_COUNT = 10**5  # up to which a map's highest value may well be a count


def extreme_mark(values: Array) -> float | None:
    """The lowest or highest value of a map, if it is such a number."""
    lowest, highest = float(values.min()), float(values.max())
    if lowest < 0 and lowest in LARGE:
        return lowest
    if highest > _HIGHEST_COUNT and highest in LARGE:
        return highest
    return None


@dataclass
class SentinelSearch:
    """Sees a whole column, chunk by chunk. A weight of 99 is sound among others of 98 and 100."""

    minds_small: bool
    """Whether -1, 9.99 and the like count too, unless the other values are whole numbers."""
    minds_only_marks: bool = False
    """Whether -99 and the like count in a column that has no other values."""
    _first: dict[float, tuple[Source, int]] = field(default_factory=dict)
    _low: float = np.inf
    _high: float = -np.inf
    _is_whole: bool = True

    def see(self, source: Source, values: Array, rows: Array) -> None:
        marks = np.append(LARGE, _SMALL) if self.minds_small else LARGE
        is_mark = (values < self._low) | (values > self._high)  # no other can lie apart
        is_mark &= (values <= -1) | (values > 9)
        is_mark[is_mark] = np.isin(values[is_mark], marks)
        for mark, first in zip(*np.unique(values[is_mark], return_index=True), strict=True):
            self._first.setdefault(float(mark), (source, int(rows[is_mark][first])))
        others = values[~is_mark] if is_mark.any() else values
        self._low = min(self._low, others.min(initial=np.inf))
        self._high = max(self._high, others.max(initial=-np.inf))
        self._is_whole = self._is_whole and bool(np.all(others == np.rint(others)))

    def found(self) -> tuple[Source, int, float] | None:
        """The file, the row and the value of one that lies far from all the others."""
        for mark, (source, row) in self._first.items():
            if self._low > self._high and not (self.minds_only_marks and mark in LARGE):
                continue
            is_apart = not min(self._low, 0) <= mark / _APART <= max(self._high, 0)
            if is_apart and (mark in LARGE or not self._is_whole):
                return source, row, mark
        return None
