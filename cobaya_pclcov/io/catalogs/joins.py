"""Files of equally many rows, read as one table whose columns stand side by side."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from ...common import Array, InputError
from ..files import Source
from .columns import Column, ColumnReader, as_floats, is_gap, no_column
from .formats import open_catalog

_IDENTIFIER = re.compile(r"(.*[\W_]|obj|object|source|target|gal|galaxy|cat|unique)?ids?|seqnr")
_ROUNDING = 1e-6  # by which copies of a number may differ, as in single precision
_SAME_ROWS = "Joined files need the same rows in the same order."


class CatalogFile(NamedTuple):
    source: Source
    rename: tuple[tuple[Column, str], ...] = ()
    """Columns, with the names that they take."""


class ColumnPlace(NamedTuple):
    file: int
    column: int


@contextmanager
def open_joined(files: Sequence[CatalogFile]) -> Iterator["JoinedReader"]:
    with ExitStack() as stack:
        readers = [_renamed(file, stack.enter_context(open_catalog(file.source))) for file in files]
        yield JoinedReader([file.source for file in files], readers)


def _renamed(file: CatalogFile, reader: ColumnReader) -> ColumnReader:
    names = list(reader.names)
    for old, new in file.rename:
        names[reader.find(file.source, old, "rename")] = new
    return reader._replace(names=names)


class JoinedReader(NamedTuple):
    """Most often of one file."""

    sources: list[Source]
    readers: list[ColumnReader]

    def has(self, name: str) -> bool:
        return any(reader.matches(name) for reader in self.readers)

    def find(self, wanted: Column, option: str, *, is_vector: bool = False) -> list[ColumnPlace]:
        """In each file that has it. The numbers of columns run on from file to file."""
        found, before = [], 0
        for i, (source, reader) in enumerate(zip(self.sources, self.readers, strict=True)):
            own = wanted - before if isinstance(wanted, int) else wanted
            if reader.matches(own):
                found.append(ColumnPlace(i, reader.find(source, own, option, is_vector=is_vector)))
            before += len(reader.names)
        if not found:
            raise self.lacks(wanted, option)
        return found

    def lacks(self, wanted: Column, option: str, remark: str = "") -> InputError:
        names = [name for reader in self.readers for name in reader.names]
        notes = "".join(reader.note for reader in self.readers)
        others = " and ".join(f"'{source.path}'" for source in self.sources[1:])
        joined = f"joined to {others} " if others else ""
        return self.sources[0].error(joined + no_column(wanted, option, names, remark) + notes)

    def read(
        self, chosen: Sequence[Sequence[ColumnPlace]], spelled: Collection[ColumnPlace]
    ) -> Iterator[dict[ColumnPlace, Array]]:
        """Each of `chosen` is as `find` gives it. Its copies must agree, as must identifiers."""
        counted = [(i, r.n_rows) for i, r in enumerate(self.readers) if r.is_counted]
        for i, count in counted[1:]:
            if count != counted[0][1]:
                raise self._unequal(counted[0], (i, count))
        identifiers = self._identifiers()
        groups = list(dict.fromkeys(map(tuple, [*identifiers, *chosen])))
        places = sorted({place for group in groups for place in group})
        spelled, start = {*spelled, *(place for group in identifiers for place in group)}, 0
        for chunk in self._side_by_side(places, spelled):
            for first, *others in groups:
                for other in others:
                    self._compare(chunk, first, other, start)
            yield chunk
            start += len(chunk[places[0]])

    def _identifiers(self) -> list[list[ColumnPlace]]:
        """The columns such as OBJECT_ID that several files have, each once."""
        found: dict[str, list[ColumnPlace]] = {}
        for i, reader in enumerate(self.readers):
            names = [name.rpartition("/")[2].lower() for name in reader.names]
            for name in filter(_IDENTIFIER.fullmatch, names):
                if names.count(name) == 1:
                    found.setdefault(name, []).append(ColumnPlace(i, names.index(name)))
        return [places for places in found.values() if len(places) > 1]

    def _side_by_side(
        self, places: Sequence[ColumnPlace], spelled: Collection[ColumnPlace]
    ) -> Iterator[dict[ColumnPlace, Array]]:
        """Each file has chunks of its own length. One of each is held, and cut to the shortest."""
        own = {p.file: [other for other in places if other.file == p.file] for p in places}
        streams = {i: self._chunks(i, own[i], spelled) for i in own}
        held: dict[int, list[Array]] = {i: [] for i in own}
        done = 0
        while True:
            held = {i: arrays or next(streams[i], []) for i, arrays in held.items()}
            lengths = {i: len(arrays[0]) if arrays else 0 for i, arrays in held.items()}
            short, long = min(own, key=lengths.__getitem__), max(own, key=lengths.__getitem__)
            if not lengths[long]:
                return
            if not (count := lengths[short]):
                rest = lengths[long] + sum(len(arrays[0]) for arrays in streams[long])
                raise self._unequal((short, done), (long, done + rest))
            yield {p: x[:count] for i in own for p, x in zip(own[i], held[i], strict=True)}
            held = {i: [x[count:] for x in held[i]] if lengths[i] > count else [] for i in own}
            done += count

    def _chunks(
        self, file: int, places: Sequence[ColumnPlace], spelled: Collection[ColumnPlace]
    ) -> Iterator[list[Array]]:
        chosen, as_words = [p.column for p in places], {p.column for p in places if p in spelled}
        with self.sources[file].reading("a catalogue"):
            yield from (x for x in self.readers[file].read(chosen, as_words) if len(x[0]))

    def _unequal(self, *counts: tuple[int, int]) -> InputError:
        (first, expected), (second, found) = sorted(counts)
        return self.sources[second].error(
            f"has {found} rows, but '{self.sources[first].path}' has {expected}. {_SAME_ROWS}"
        )

    def _compare(
        self, chunk: dict[ColumnPlace, Array], first: ColumnPlace, second: ColumnPlace, start: int
    ) -> None:
        agrees = _agree(chunk[first], chunk[second])
        if agrees.all():
            return
        row, name = int(np.argmin(agrees)), self.readers[second.file].names[second.column]
        raise self.sources[second.file].error(
            f"has {chunk[second][row]} in row {start + row + 1} of the column {name}, but "
            f"'{self.sources[first.file].path}' has {chunk[first][row]}: its rows seem to be in "
            f"another order. {_SAME_ROWS} If these are different columns, give one another name, "
            f"as join: {{file: ..., rename: {{{name}: OTHER}}}}."
        )


def _agree(one: Array, other: Array) -> Array:
    """By row, however each is stored. Whole numbers must agree in all their digits."""
    count = len(one)
    if one.size != other.size:
        return np.zeros(count, bool)
    one, other = one.ravel(), other.ravel()
    x, y = as_floats(one), as_floats(other)
    with np.errstate(all="ignore"):
        is_rounded = (x != np.rint(x)) | (y != np.rint(y))
        agrees = (x == y) | (is_rounded & np.isclose(x, y, _ROUNDING, 0))
    agrees |= np.isnan(x) & np.isnan(y)
    if "f" not in (one.dtype.kind, other.dtype.kind):  # floats hold no words or long integers
        rest = np.flatnonzero(agrees & ~(np.abs(x) < 2**53))
        a, b = np.ma.getdata(one)[rest], np.ma.getdata(other)[rest]
        if {a.dtype.kind, b.dtype.kind} - set("iu"):
            a, b = a.astype(str), b.astype(str)
        for i in rest[a != b]:
            agrees[i] = _is_missing(one[i]) and _is_missing(other[i])
    return agrees.reshape(count, -1).all(axis=1)


def _is_missing(value: object) -> bool:
    return value is np.ma.masked or is_gap(str(value))
