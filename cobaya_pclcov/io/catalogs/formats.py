"""The columns of a catalogue, a chunk of rows at a time: FITS, HDF5, Parquet, .npy and text."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, near_miss
from .. import extensions
from ..files import Source
from .text import TextCatalog

ROWS = 2**19
_BYTES = 2**26  # of whole rows, read at once

Column = int | str


class ColumnReader(NamedTuple):
    names: list[str]
    """Empty strings for a text without a header."""
    n_rows: int
    """Of a text, an estimate."""
    read: Callable[[Sequence[int]], Iterator[list[Array]]]

    def find(self, source: Source, wanted: Column, option: str) -> int:
        """By number from 0, or by name in any case. The groups of HDF5 may be left out."""
        lowered, word = [name.lower() for name in self.names], str(wanted).lower().strip("/")
        found = [i for i, name in enumerate(self.names) if wanted in (i, name)]
        found = found or [i for i, name in enumerate(lowered) if word == name]
        found = found or [i for i, name in enumerate(lowered) if name.endswith(f"/{word}")]
        if len(found) == 1:
            return found[0]
        if found:
            both = " and ".join(self.names[i] for i in found)
            raise source.error(f"has the columns {both}. Give one in full as {option}.")
        listing = f"Its columns are {', '.join(self.names)}."
        if not any(self.names):
            listing = f"It has no header: give a number from 0 to {len(self.names) - 1}."
        hint = near_miss(wanted, self.names)
        raise source.error(f"has no column '{wanted}', which {option} names.{hint} {listing}")


@contextmanager
def open_catalog(source: Source) -> Iterator[ColumnReader]:
    readers = {"fits": _fits, "hdf5": _hdf5, "parquet": _parquet, "npy": _npy, "text": _text}
    if (kind := source.format()) not in readers:
        raise source.error("is no FITS, HDF5, Parquet, .npy or text file. Save it as one of them.")
    with source.reading("a catalogue"), readers[kind](source) as columns:
        yield columns


def _records(source: Source, start: int, dtype: np.dtype, n_rows: int) -> Iterator[Array]:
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


@contextmanager
def _fits(source: Source) -> Iterator[ColumnReader]:
    from astropy.io import fits

    with source.stream() as file, fits.open(file, memmap=False) as hdus:
        tables = [hdu for hdu in extensions.candidates(source, hdus) if not hdu.is_image]
        # Some programs put a table of one row, about the file, before the catalogue.
        tables = [hdu for hdu in tables if hdu.header["NAXIS2"] > 1] or tables
        if len(tables) != 1:
            found = f"the tables {extensions.listing(hdus, tables)}" if tables else "no table there"
            raise source.error(f"has {found}. Choose the catalogue with `hdu`.")
        hdu = tables[0]
        columns, n_rows, start = hdu.columns, hdu.header["NAXIS2"], hdu.fileinfo()["datLoc"]
        if not isinstance(hdu, fits.BinTableHDU):
            raise source.error("holds an ASCII table. Save it as a binary one, or as text.")

    def decoded(raw: Array, column: Any) -> Array:
        if column.format.format == "L":
            return raw == ord("T")
        values = raw
        if column.bscale or column.bzero:
            values = raw * float(column.bscale or 1) + float(column.bzero or 0)
        return np.where(raw == column.null, np.nan, values) if column.null is not None else values

    def read(chosen: Sequence[int]) -> Iterator[list[Array]]:
        for rows in _records(source, start, columns.dtype.newbyteorder(">"), n_rows):
            yield [decoded(rows[columns.names[i]], columns[i]) for i in chosen]

    yield ColumnReader(list(columns.names), n_rows, read)


@contextmanager
def _npy(source: Source) -> Iterator[ColumnReader]:
    with source.stream() as file:
        version = np.lib.format.read_magic(file)
        header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")(file)
        (shape, is_by_column, dtype), start = header, file.tell()
    if not dtype.names and (is_by_column or len(shape) != 2):
        raise source.error("is neither a structured array nor one of rows in C order. Save it so.")
    names = list(dtype.names or [""] * shape[1])
    record = dtype if dtype.names else np.dtype([("", dtype)] * len(names))

    def read(chosen: Sequence[int]) -> Iterator[list[Array]]:
        for rows in _records(source, start, record, shape[0]):
            yield [rows[rows.dtype.names[i]] for i in chosen]  # type: ignore[index]

    yield ColumnReader(names, shape[0], read)


@contextmanager
def _hdf5(source: Source) -> Iterator[ColumnReader]:
    """ColumnReader are one-dimensional arrays, or the fields of a compound one."""
    import h5py

    with source.stream() as content, h5py.File(content) as file:
        found: dict[str, tuple[Any, str | None]] = {}

        def visit(item: Any, path: str, depth: int = 0) -> None:
            if isinstance(item, h5py.Group) and depth < 12:  # links may form a loop
                for name in item:
                    visit(item.get(name), f"{path}/{name}", depth + 1)
            elif isinstance(item, h5py.Dataset) and item.ndim == 1:
                for field in item.dtype.names or [None]:
                    found["/".join(filter(None, [path, field])).lstrip("/")] = item, field

        if source.hdu is not None and str(source.hdu) not in file:
            raise source.error(f"has no group '{source.hdu}'. It has {', '.join(file)}.")
        visit(file[str(source.hdu or "/")], "")
        items = list(found.values())

        def read(chosen: Sequence[int]) -> Iterator[list[Array]]:
            views = [
                item.fields(field) if field else item for item, field in (items[i] for i in chosen)
            ]
            lengths = {len(items[i][0]) for i in chosen}
            if len(lengths) > 1:
                names = ", ".join(list(found)[i] for i in chosen)
                raise source.error(f"has the columns {names} in different lengths. Choose others.")
            for first in range(0, lengths.pop(), ROWS):
                yield [view[first : first + ROWS] for view in views]

        yield ColumnReader(list(found), max((len(item) for item, _ in items), default=0), read)


@contextmanager
def _parquet(source: Source) -> Iterator[ColumnReader]:
    from pyarrow import parquet

    with source.stream() as content, parquet.ParquetFile(content, buffer_size=2**20) as file:
        names = file.schema_arrow.names

        def read(chosen: Sequence[int]) -> Iterator[list[Array]]:
            for batch in file.iter_batches(ROWS, columns=list({names[i] for i in chosen})):
                yield [batch.column(names[i]).to_numpy(zero_copy_only=False) for i in chosen]

        yield ColumnReader(names, file.metadata.num_rows, read)


@contextmanager
def _text(source: Source) -> Iterator[ColumnReader]:
    text = TextCatalog(source)
    yield ColumnReader(text.names, text.n_rows, text.read)
