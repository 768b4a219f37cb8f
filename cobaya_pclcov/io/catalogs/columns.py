"""What the reader of any format gives: named columns, a chunk of rows at a time."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, near_miss
from ..files import Source
from ..tables.text import number_in

ROWS = 2**19
_BYTES = 2**26  # of whole rows, read at once
_GAP = re.compile(r"[-.?]*|[-+]?nan|#?n/?a|<na>|null|none|\\n", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0}

Column = int | str


class ColumnReader(NamedTuple):
    names: list[str]
    """Empty strings for a text without a header."""
    n_rows: int
    """Of a text, an estimate."""
    read: Callable[[Sequence[int], Collection[int]], Iterator[list[Array]]]
    """Takes the columns to read, and those of them whose spelling matters.

    An array holds numbers in their stored precision, or words (dtype U), and is masked where the
    file has nulls. Or it holds the cells of a text (dtype object), which may be either.
    """
    identities: Sequence[Hashable] | None = None
    """Equal for columns that are one under several names."""
    note: str = ""
    """Why a column may be missing."""
    linked: Collection[int] = ()
    """The columns that are links into other files. The file's own come before them."""

    def matches(self, wanted: Column) -> list[int]:
        """By number from 0, or by name in any case. The groups of HDF5 may be left out."""
        lowered, word = [name.lower() for name in self.names], str(wanted).lower().strip("/")
        found = [i for i, name in enumerate(self.names) if wanted in (i, name)]
        found = found or [i for i, name in enumerate(lowered) if word == name]
        return found or [i for i, name in enumerate(lowered) if name.endswith(f"/{word}")]

    def find(self, source: Source, wanted: Column, option: str) -> int:
        found = self.matches(wanted)
        found = [i for i in found if i not in self.linked] or found
        if len({self.identities[i] if self.identities else i for i in found}) == 1:
            return found[0]
        if found:
            both = " and ".join(f"{self.names[i]} (number {i})" for i in found)
            raise source.error(
                f"has the columns {both}. Give one as {option}, in full or by number."
            )
        listing = f"Its columns are {', '.join(self.names)}."
        if not self.names:
            listing = "It has no columns."
        elif not any(self.names):
            listing = f"It has no header: give a number from 0 to {len(self.names) - 1}."
        hint = near_miss(wanted, self.names)
        raise source.error(
            f"has no column '{wanted}', which {option} names.{hint} {listing}{self.note}"
        )


def records(source: Source, start: int, dtype: np.dtype, n_rows: int) -> Iterator[Array]:
    """By plain reads: mapped pages would count as memory in use."""
    step = int(np.clip(_BYTES // dtype.itemsize, 1, ROWS))
    with source.stream() as file:
        file.seek(start)
        for first in range(0, n_rows, step):
            count = min(step, n_rows - first)
            raw = file.read(count * dtype.itemsize)
            if len(raw) < count * dtype.itemsize:
                raise source.error(f"ends before its {n_rows} rows do. Copy it again.")
            yield np.frombuffer(raw, dtype)


def with_nulls(values: Array, is_null: Array) -> Array:
    """Masked, since NaN would cost a 64-bit integer its last digits."""
    return np.ma.array(values, mask=is_null) if is_null.any() else values


def numbers_or_words(values: Array) -> Array:
    """Numbers as they are, and anything else as words."""
    if values.dtype.kind in "fiub":
        return values
    try:
        words = values.astype(str)
    except ValueError:  # beyond ASCII, or arrays
        words = np.array(list(map(_word, values.ravel())), str).reshape(values.shape)
    return np.char.strip(words)


def _word(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_floats(values: Array) -> Array:
    """With NaN for nulls, gaps and words."""
    stored = np.ma.getdata(values)
    try:
        floats = stored.astype(float)
    except ValueError:
        floats = np.array([_number(str(cell)) for cell in stored], float)
    if np.ma.is_masked(values):
        floats[np.ma.getmaskarray(values)] = np.nan
    return floats


def _number(cell: str) -> float | None:
    if "," in cell:  # the reader of a text has replaced those that are decimal marks
        return None
    return _TRUTH.get(cell.lower(), number_in(cell))


def is_gap(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return _GAP.fullmatch(cell) is not None
