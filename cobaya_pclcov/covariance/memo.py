"""A memo of arrays with a bound on its memory."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

from ..common import Array


class Memo:
    """Keeps the most recently used arrays, up to `megabytes`."""

    def __init__(self, megabytes: float) -> None:
        self._room = megabytes * 2**20
        self._arrays: OrderedDict[Hashable, Array] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        if key in self._arrays:
            self._arrays.move_to_end(key)
            return self._arrays[key]
        array = self._arrays[key] = compute()
        self._room -= array.nbytes
        while self._room < 0:
            self._room += self._arrays.popitem(last=False)[1].nbytes
        return array
