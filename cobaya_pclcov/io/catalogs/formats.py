"""The columns of a catalogue, a chunk of rows at a time: FITS, HDF5, Parquet, .npy and text."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...common import Array, InputError
from .. import hdf5_links
from ..files import Source
from .columns import Column, ColumnReader, numbers_or_words, records, rows_at_once
from .expressions import possible_columns
from .fits import read_fits
from .parquet import read_parquet
from .text import read_text


@contextmanager
def open_catalog(source: Source) -> Iterator[ColumnReader]:
    readers = {
        "fits": read_fits,
        "hdf5": _read_hdf5,
        "parquet": read_parquet,
        "npy": _read_npy,
        "text": read_text,
    }
    if (kind := source.format()) not in readers:
        raise source.error("is no FITS, HDF5, Parquet, .npy or text file. Save it as one of them.")
    with source.reading("a catalogue"), readers[kind](source) as reader:
        yield reader


def files_of_columns(
    source: Source, wanted: Collection[Column], *, is_joined: bool = False
) -> list[Path]:
    """The other files in which an HDF5 file keeps these. Faults are left to the reading."""
    paths = []
    with suppress(InputError), open_catalog(source) as reader:
        for given in wanted:
            if not is_joined and reader.matches(given):
                found = [reader.find(source, given, "")]
            else:  # which columns arithmetic uses may depend on the files that are joined
                names = possible_columns(given)
                found = [i for name in names for i in reader.matches(name)]
                found += [i for name in names for i in reader.matches(name, is_vector=True)]
                if is_joined and any(isinstance(name, int) for name in names):
                    found = list(range(len(reader.names)))
            paths += [f"{source.hdu or ''}/{reader.names[i]}" for i in found]
    with hdf5_links.open_hdf5(source.path) as file:
        return hdf5_links.other_files(file, paths)


@contextmanager
def _read_npy(source: Source) -> Iterator[ColumnReader]:
    with source.stream() as file:
        version = np.lib.format.read_magic(file)
        header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")(file)
        (shape, is_by_column, dtype), start = header, file.tell()
    if not dtype.names and (is_by_column or len(shape) != 2):
        raise source.error("is neither a structured array nor one of rows in C order. Save it so.")
    names = list(dtype.names or [""] * shape[1])
    record: Any = dtype if dtype.names else np.dtype([("", dtype)] * len(names))

    def read(chosen: Sequence[int], spelled: Collection[int]) -> Iterator[list[Array]]:
        for rows in records(source, start, record, shape[0]):
            yield [numbers_or_words(rows[record.names[i]]) for i in chosen]

    yield ColumnReader(names, shape[0], read)


def _rank(dataset: Any, top: Any) -> tuple[bool, bool]:
    """Columns are numbered in this order: the file's own, those of links, and then vectors."""
    return dataset.ndim > 1, dataset.file != top.file


@contextmanager
def _read_hdf5(source: Source) -> Iterator[ColumnReader]:
    """Columns are arrays with the rows on their first axis, or the fields of a compound one."""
    with hdf5_links.open_hdf5(source.path) as file:
        top = file.get(str(source.hdu or "/"))
        if top is None:
            raise source.error(
                f"has no group '{source.hdu}'. It has {', '.join(file)}."
                + hdf5_links.dead_links(file)
            )
        is_group = hasattr(top, "keys")
        found: dict[str, tuple[Any, str | None]] = {}
        for path, item in hdf5_links.walk(top) if is_group else [("", top)]:
            if getattr(item, "ndim", None):
                with suppress(TypeError):  # of a type that NumPy lacks
                    for field in item.dtype.names or [None]:
                        found["/".join(filter(None, [path, field]))] = item, field
        found = dict(sorted(found.items(), key=lambda x: _rank(x[1][0], top)))
        items = list(found.values())

        def read(chosen: Sequence[int], spelled: Collection[int]) -> Iterator[list[Array]]:
            views = []
            for item, field in (items[i] for i in chosen):
                if problem := hdf5_links.lost_values(item):
                    raise source.error(problem)
                views.append(item.fields(field) if field else item)
            lengths = {len(items[i][0]) for i in chosen}
            if len(lengths) > 1:
                names = ", ".join(list(found)[i] for i in chosen)
                raise source.error(f"has the columns {names} in different lengths. Choose others.")
            step = rows_at_once(max(view[:1].nbytes for view in views))
            for first in range(0, lengths.pop(), step):
                yield [numbers_or_words(view[first : first + step]) for view in views]

        n_rows = max((len(item) for item, _ in items), default=0)
        note = hdf5_links.dead_links(top) if is_group else ""
        linked = {i for i, (item, _) in enumerate(items) if item.file != top.file}
        vectors = {i for i, (item, _) in enumerate(items) if item.ndim > 1}
        yield ColumnReader(
            list(found), n_rows, read, items, note, linked, vectors, is_counted=False
        )
