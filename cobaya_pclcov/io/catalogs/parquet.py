"""Catalogues in Parquet: one file, or a folder of them with partitions such as `TILE=3/`."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ...common import Array
from ..files import Source, parquet_files
from . import columns
from .columns import ColumnReader, as_floats, numbers_or_words, with_nulls

_NULL = "__HIVE_DEFAULT_PARTITION__"
_ROWS_OF_LISTS = 2**13  # read at once: each may hold a thousand values


@contextmanager
def read_parquet(source: Source) -> Iterator[ColumnReader]:
    """File by file: each keeps its own types, and nothing is read ahead."""
    paths = parquet_files(source.path) if source.path.is_dir() else [source.path]
    parts = [replace(source, path=path) for path in paths]
    partitions = _partitions([path.relative_to(source.path) for path in paths])
    stored, n_rows, lists = [], 0, dict[str, Any]()
    for part in parts:
        with _opened(part) as file:
            stored += file.schema_arrow.names
            n_rows += file.metadata.num_rows
            lists |= {f.name: f.type for f in file.schema_arrow if _is_list(f.type)}
    names = list(dict.fromkeys([*stored, *partitions]))

    def read(chosen: Sequence[int], spelled: Collection[int]) -> Iterator[list[Array]]:
        wanted = [names[i] for i in chosen]
        step = min(columns.ROWS, _ROWS_OF_LISTS) if lists.keys() & wanted else columns.ROWS
        for index, part in enumerate(parts):
            with _opened(part) as file:
                own = set(wanted) & set(file.schema_arrow.names)
                if lacking := (file.metadata.num_rows and set(wanted) - own - set(partitions)):
                    raise part.error(f"lacks the column {min(lacking)}. Add it, or move the file.")
                for batch in file.iter_batches(step, columns=sorted(own)):
                    yield [
                        _to_numpy(batch.column(name))
                        if name in own
                        else partitions[name][np.full(len(batch), index)]
                        for name in wanted
                    ]

    ragged = [names.index(name) for name, kind in lists.items() if not hasattr(kind, "list_size")]
    yield ColumnReader(names, n_rows, read, ragged=ragged)


@contextmanager
def _opened(part: Source) -> Iterator[Any]:
    with part.reading("a catalogue"), part.stream() as content:
        from pyarrow import parquet

        with parquet.ParquetFile(content, buffer_size=2**20) as file:
            yield file


def _partitions(paths: Sequence[Path]) -> dict[str, Array]:
    """The columns that the names of folders give, with one value for each file."""
    given = []
    for path in paths:
        pairs = (name.split("=", 1) for name in path.parent.parts if "=" in name)
        given.append({unquote(key): unquote(value) for key, value in pairs})
    found = {}
    for key in dict.fromkeys(key for values in given for key in values):
        words = np.array([values.get(key, _NULL) for values in given])
        is_null = words == _NULL
        found[key] = with_nulls(_typed(np.where(is_null, words[is_null.argmin()], words)), is_null)
    return found


def _typed(words: Array) -> Array:
    """Numbers, if all are such and those that differ stay different."""
    try:
        numbers = words.astype(np.int64)
    except (ValueError, OverflowError):
        numbers = as_floats(words)
    if np.isnan(numbers).any() or len(np.unique(numbers)) < len(np.unique(words)):
        return words
    return numbers


def _is_list(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _from_lists(column: Any) -> Array:
    """As wide as the longest, with nulls where a list has ended."""
    from pyarrow import compute

    lengths = compute.list_value_length(column).fill_null(0).to_numpy()
    width = getattr(column.type, "list_size", max(lengths.max(initial=0), 1))
    present, is_filled = _to_numpy(column.flatten()), np.arange(width) < lengths[:, None]
    values = np.zeros((*is_filled.shape, *present.shape[1:]), present.dtype)
    is_null = np.ones(values.shape, bool)
    values[is_filled], is_null[is_filled] = np.ma.getdata(present), np.ma.getmaskarray(present)
    return with_nulls(values, is_null)


def _to_numpy(column: Any) -> Array:
    from pyarrow import types

    if _is_list(column.type):
        return _from_lists(column)
    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_decimal(column.type):  # by its digits, which rounds correctly
        column = column.cast("string").cast("float64" if column.type.scale else "int64")
    if not column.null_count:
        return numbers_or_words(column.to_numpy(zero_copy_only=False))
    is_null = column.is_null().to_numpy(zero_copy_only=False)
    present = numbers_or_words(column.drop_null().to_numpy(zero_copy_only=False))
    values = np.zeros(len(column), present.dtype)
    values[~is_null] = present
    return with_nulls(values, is_null)
