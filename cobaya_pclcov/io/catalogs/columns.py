"""What the reader of any format gives: named columns, a chunk of rows at a time."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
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
    file has nulls. Or it holds the cells of a text (dtype object), which may be either. Its first
    axis is the rows.
    """
    identities: Sequence[Hashable] | None = None
    """Equal for columns that are one under several names."""
    note: str = ""
    """Why a column may be missing."""
    linked: Collection[int] = ()
    """The columns that are links into other files. The file's own come before them."""
    vectors: Collection[int] = ()
    """The arrays of several dimensions in HDF5. A name without an index means them last."""
    ragged: Collection[int] = ()
    """The columns whose rows may differ in length. A chunk is filled up with nulls."""
    is_counted: bool = True
    """Whether `n_rows` is exactly that of every column."""

    def matches(self, wanted: Column, *, is_vector: bool = False) -> list[int]:
        """By number from 0, or by name in any case. The groups of HDF5 may be left out."""
        names = dict(enumerate(self.names))
        likely = {i: name for i, name in names.items() if (i in self.vectors) == is_vector}
        return _matches(likely, wanted) or _matches(names, wanted)

    def find(self, source: Source, wanted: Column, option: str, *, is_vector: bool = False) -> int:
        found = self.matches(wanted, is_vector=is_vector)
        found = [i for i in found if i not in self.linked] or found
        if len({self.identities[i] if self.identities else i for i in found}) == 1:
            return found[0]
        if found:
            both = " and ".join(f"{self.names[i]} (number {i})" for i in found)
            raise source.error(
                f"has the columns {both}. Give one as {option}, in full or by number."
            )
        raise source.error(no_column(wanted, option, self.names) + self.note)


def _matches(names: Mapping[int, str], wanted: Column) -> list[int]:
    lowered, word = {i: name.lower() for i, name in names.items()}, str(wanted).lower().strip("/")
    found = [i for i, name in names.items() if wanted in (i, name)]
    found = found or [i for i, name in lowered.items() if word == name]
    return found or [i for i, name in lowered.items() if name.endswith(f"/{word}")]


def no_column(wanted: Column, option: str, names: Sequence[str], remark: str = "") -> str:
    """The problem with a file that lacks one."""
    listing = f"Its columns are {', '.join(names)}."
    if not names:
        listing = "It has no columns."
    elif not any(names):
        listing = f"It has no header: give a number from 0 to {len(names) - 1}."
    hint = near_miss(wanted, names)
    return f"has no column '{wanted}', which {option} names.{hint}{remark} {listing}"


def rows_at_once(row_bytes: int) -> int:
    return int(np.clip(_BYTES // max(row_bytes, 1), 1, ROWS))


def records(source: Source, start: int, dtype: np.dtype, n_rows: int) -> Iterator[Array]:
    """By plain reads: mapped pages would count as memory in use."""
    step = rows_at_once(dtype.itemsize)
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
