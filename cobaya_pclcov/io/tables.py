"""Tables of numbers, however they were saved: n(z), bias, noise, beams and matrices."""

import csv
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..common import Array
from .files import Source

_COMMENT = re.compile(r"#|//|^\s*[%!]")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_X_NAME = re.compile(r"z|z_?mid|redshift|l|ell|multipole", re.IGNORECASE)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


class Table(NamedTuple):
    values: Array
    """(rows, columns)."""
    names: list[str]


def read_table(source: Source) -> Table:
    """A text, .npy or FITS table."""
    kind = source.format()
    if kind == "text":
        return _parse(source)
    with source.reading("a table"), source.open() as file:
        if kind == "npy":
            data = np.load(file)
        elif kind == "npz":
            arrays = dict(np.load(file))
            if source.column is None and len(arrays) == 1:
                data = next(iter(arrays.values()))
            elif all(array.ndim == 1 for array in arrays.values()):
                return Table(np.column_stack(list(arrays.values())).astype(float), list(arrays))
            else:
                raise source.error(f"holds {list(arrays)}. Save the one that is meant as .npy.")
        else:
            from astropy.io import fits

            data = fits.getdata(source.path, memmap=False)
        if data.dtype.names:
            columns = [np.ravel(data[name]).astype(float) for name in data.dtype.names]
            return Table(np.column_stack(columns), list(data.dtype.names))
        return Table(np.array(data, float).reshape(len(data), -1), [])


def read_function(source: Source, *, implicit_x: bool = False) -> tuple[Array, Array]:
    """Two columns, sorted by the first. With `implicit_x`, a lone column counts from 0."""
    values, names = read_table(source)
    if not names and source.column is None and len(values) == 2 < values.shape[1]:
        values = values.T  # np.savetxt(file, [x, y])
    count = values.shape[1]
    numeric = [i for i in range(count) if not np.isnan(values[:, i]).all()]
    if len(numeric) == 1 and implicit_x and (count == 1 or not names):
        x, y = np.arange(len(values), dtype=float), values[:, numeric[0]]
    elif len(numeric) < 2:
        raise source.error("has fewer than two columns of numbers. It needs z or ℓ, and the value.")
    elif len(numeric) > 2 and source.column is None:
        raise source.error(
            f"has the columns {', '.join(names) or f'0 to {count - 1}'}. Say which is meant, as "
            "{file: ..., column: name or number from 0}, and x_column if z or ℓ is not the first."
        )
    else:
        named = (i for i in numeric if names and _X_NAME.fullmatch(names[i]))
        first = next(named, numeric[0]) if source.x_column is None else source.x_column
        x_index = source.find_column(first, names, count)
        second = (
            next(i for i in numeric if i != x_index) if source.column is None else source.column
        )
        y_index = source.find_column(second, names, count)
        if y_index == x_index:
            raise source.error(f"has z or ℓ in column {x_index}. Columns are numbered from 0.")
        x, y = values[:, x_index], values[:, y_index]
    bad = ~(np.isfinite(x) & np.isfinite(y))
    if bad.any():
        raise source.error(f"lacks a finite value in data row {bad.argmax() + 1}. Mend or drop it.")
    x, y = np.unique(np.column_stack([x, y]), axis=0).T
    if len(x) < 2:
        raise source.error("needs two rows or more.")
    if np.any(np.diff(x) == 0):
        raise source.error(
            f"gives two values at {x[np.diff(x).argmin()]:g}. Keep one, or choose x_column."
        )
    return x, y


def _parse(source: Source) -> Table:
    """Lines before the first row of numbers are titles or a header. Columns of words are NaN."""
    text = unicodedata.normalize("NFKC", source.text()).replace("\u2212", "-").replace("\x1a", "")
    lines = _SPREADSHEET_ERROR.sub("error", text).splitlines()
    split = [_split(_COMMENT.split(line)[0]) for line in lines]
    rows = [(i, cells, list(map(_number, cells))) for i, cells in enumerate(split) if cells]
    with_numbers = [(i, len(row), None not in row) for i, _, row in rows if set(row) != {None}]
    if not with_numbers:
        raise source.error("holds no rows of numbers.")
    width = Counter(size for _, size, _ in with_numbers).most_common(1)[0][0]
    start = next(i for i, size, is_clean in with_numbers if size == width or is_clean)
    rows = [row for row in rows if row[0] >= start]
    numeric = {j for _, _, row in rows for j, value in enumerate(row) if value is not None}
    for i, _, row in rows:
        if len(row) != width or any(row[j] is None for j in numeric if j < width):
            found = f"{len(row)} values, not {width}," if len(row) != width else "a gap or a word"
            raise source.error(
                f"has {found} in line {i + 1}: '{lines[i].strip()}'. Mend it, or start it with #."
            )
    marked = [c for _, cells, row in rows for c, v in zip(cells, row, strict=True) if v is not None]
    if (comma := next((c for c in marked if "," in c), None)) and any("." in c for c in marked):
        raise source.error(f"has decimal points, and also '{comma}'. Use no thousands separator.")
    above = (_split(line.strip().lstrip("#%!/")) for line in reversed(lines[:start]))
    names = next((h for h in above if len(h) == width and re.search(r"\w", "".join(h))), [])
    return Table(np.array([row for _, _, row in rows], float), names)


def _split(line: str) -> list[str]:
    line = line.strip(" ")
    words = line.split()
    # A comma is a decimal mark only if something else separates the cells.
    decimal = len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(w) or "," not in w for w in words)
    for mark in ";|" if decimal else ";|,":
        if mark in line:
            words = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            break
    else:
        if "\t" in line.strip() and None in map(_number, words):
            words = line.strip().split("\t")
    cells = [word.strip().strip("\"'").strip() for word in words]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    with suppress(ValueError):
        return float(cell)
    with suppress(ValueError):
        return float(_FORTRAN_EXPONENT.sub("e", cell.replace(",", ".", 1)))
    return None
