"""Tables of numbers, however they were saved: n(z), bias, noise, beams and matrices."""

import csv
import re
from typing import NamedTuple

import numpy as np

from ..common import Array
from .files import Source

_COMMENT = re.compile(r"#|//|^\s*[%!]")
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
    if not names and len(values) == 2 < values.shape[1]:
        values = values.T  # np.savetxt(file, [x, y])
    count = values.shape[1]
    if count == 1 and implicit_x:
        x, y = np.arange(len(values), dtype=float), values[:, 0]
    elif count == 1:
        raise source.error("has one column. It needs two: z and the value.")
    elif count > 2 and source.column is None:
        raise source.error(
            f"has the columns {', '.join(names) or f'0 to {count - 1}'}. Say which is meant, as "
            "{file: ..., column: name or number from 0}; x_column is 0 unless you give it."
        )
    else:
        chosen = source.x_column or 0, 1 if source.column is None else source.column
        x, y = (values[:, source.find_column(column, names, count)] for column in chosen)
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
    """Words before the first row of numbers are titles or a header; after it they are errors."""
    lines = source.text().replace("\u2212", "-").replace("\x1a", "").splitlines()
    rows: list[list[float]] = []
    above: list[str] = []
    for number, line in enumerate(lines, 1):
        cells = _split(_COMMENT.split(line)[0])
        try:
            row = [_number(cell) for cell in cells]
        except ValueError:
            if rows or (_is_number(cells[0]) and sum(map(_is_number, cells)) * 2 >= len(cells)):
                raise source.error(
                    f"has something other than numbers in line {number}: '{line.strip()}'. "
                    "Mend the line, or start it with #."
                ) from None
            row = []
        if row and rows and len(row) != len(rows[0]):
            raise source.error(
                f"has {len(row)} values in line {number}, but {len(rows[0])} in the lines before. "
                "Mend the line, or start it with #."
            )
        if row:
            rows.append(row)
        elif not rows:
            above.append(line.strip().lstrip("#%!/"))
    if not rows:
        raise source.error("holds no rows of numbers.")
    values = np.array(rows)
    headers = [cells for cells in map(_split, above) if len(cells) == values.shape[1]]
    names = next((h for h in headers[::-1] if any(re.search(r"\w", cell) for cell in h)), [])
    filled = ~np.isnan(values).all(axis=0)  # spreadsheets add empty columns
    return Table(
        values[:, filled], [name for name, keep in zip(names, filled, strict=False) if keep]
    )


def _split(line: str) -> list[str]:
    line = line.replace("\u00a0", " ").strip(" ")
    words = line.split()
    # A comma is a decimal mark only if something else separates the cells.
    decimal = len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(w) or "," not in w for w in words)
    for mark in ";|" if decimal else ";|,":
        if mark in line:
            words = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            break
    else:
        if "\t" in line.strip() and not all(map(_is_number, words)):
            words = line.strip().split("\t")
    cells = [word.strip().strip("\"'").strip() for word in words]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float:
    if _DECIMAL_COMMA.fullmatch(cell):
        cell = cell.replace(",", ".")
    return float(_FORTRAN_EXPONENT.sub("e", cell) or "nan")


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return bool(cell)
