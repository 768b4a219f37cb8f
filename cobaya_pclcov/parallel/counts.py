"""Counts that include what the copies of this process have counted."""

from collections import Counter
from typing import Any
from weakref import WeakValueDictionary

_all: WeakValueDictionary[int, "SharedCounter"] = WeakValueDictionary()  # a copy has the same ids


class SharedCounter(Counter[str]):
    def __init__(self, *counts: Any) -> None:
        super().__init__(*counts)
        _all[id(self)] = self


def counted(since: dict[int, Counter[str]] | None = None) -> dict[int, Counter[str]]:
    """What every counter holds, or what those of an earlier result have gained."""
    if since is None:
        return {key: Counter(counts) for key, counts in _all.items()}
    return {key: _all[key] - counts for key, counts in since.items() if key in _all}


def add_counted(counts: dict[int, Counter[str]]) -> None:
    for key, gained in counts.items():
        _all.get(key, Counter[str]()).update(gained)
