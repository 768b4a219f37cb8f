"""Tables of numbers, however they were saved: n(z), bias, noise, beams and matrices."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...common import Array, InputError, log
from ...logs import note
from .. import extensions
from ..catalogs.columns import as_floats
from ..catalogs.text import read_text
from ..files import PARTS, Source
from .abscissa import find_abscissa, numeric_columns, role
from .text import Table, parse_text


def read_matrix(source: Source) -> Array:
    """All the numbers of a table or image, with the axes that it has, less those of length 1."""
    source.warn_unused("read whole, as a matrix", used=["hdu"])
    table = _read(source, is_function=False)
    return table.values.reshape(table.shape) if table.shape else table.values.squeeze()


def read_table(source: Source) -> Table:
    """With all its columns."""
    source.warn_unused("a table of bandpowers", used=("x_column", "hdu"))
    return _read(source, is_function=True)


def read_whole(source: Source) -> Table:
    """All the columns of a table of functions, with their names."""
    return _read(source, is_function=True)


def read_upright(source: Source) -> Table:
    """The same for one function, which np.savetxt(file, [x, y]) lays on its side."""
    table = read_whole(source)
    is_on_side = (
        not table.names and source.column is None and len(table.values) == 2 < table.values.shape[1]
    )
    return table._replace(values=table.values.T) if is_on_side else table


def read_function(source: Source, *, implicit_x: bool = False) -> tuple[Array, Array]:
    """x, in rising order and at the centres of any bins, and the value there.

    With `implicit_x`, a lone column counts from 0.
    """
    source.warn_unused("a table", used=("column", "x_column", "hdu", "x_at"))
    table = read_upright(source)
    values, names = table.values, table.names
    count, numeric = values.shape[1], numeric_columns(table)
    if len(numeric) == 1 and implicit_x and (count == 1 or not names):
        return _checked(source, np.arange(len(values), dtype=float), values[:, numeric[0]])
    if len(numeric) < 2:
        raise source.error("has fewer than two columns of numbers. It needs z or ℓ, and the value.")
    abscissa = find_abscissa(source, table, numeric)
    others = [i for i in numeric if i not in abscissa.columns]
    if source.column is None and len(others) != 1:
        raise source.error(
            f"has the columns {', '.join(names) or f'0 to {count - 1}'}. Say which is meant, as "
            "{file: ..., column: name or number from 0}, and x_column if z or ℓ is not the first."
        )
    column = source.find_column(others[0] if source.column is None else source.column, names, count)
    if column in abscissa.columns:
        raise source.error(f"has z or ℓ in column {column}. Columns are numbered from 0.")
    x, y = _checked(source, abscissa.values, values[:, column])
    label = names[column] if names else f"column {column}"
    report_columns(source, table.place, label, abscissa.description)
    return abscissa.to_centres(x), y


def report_columns(source: Source, place: str, labels: str, against: str) -> None:
    """Which were taken of a table."""
    line = source.says(f"{place}gives {labels} against {against}.")
    note(f"Read {place}against {against}", f"{source.option} ({labels})", line)


def read_spectrum(source: Source, ells: Array, lmax: float) -> Array:
    """A table that reaches `lmax`, interpolated linearly and held constant beyond its ends."""
    ell, values = read_function(source, implicit_x=True)
    if ell[-1] < lmax:
        raise source.error(f"ends at ℓ = {ell[-1]:g}. Extend it to {lmax:g}, or lower lmax.")
    return np.interp(ells, ell, values)


def _checked(source: Source, x: Array, y: Array) -> tuple[Array, Array]:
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


def _read(source: Source, *, is_function: bool) -> Table:
    kind = source.format()
    if kind != "fits":
        source.warn_unused("no FITS file", used=set(PARTS) - {"hdu"})
    if kind == "text":
        return _from_text(source) if is_function else parse_text(source)
    if kind in ("hdf5", "parquet"):
        name = {"hdf5": "an HDF5", "parquet": "a Parquet"}[kind]
        raise source.error(f"is {name} file. Save the table as text, FITS or .npy.")
    with source.reading("a table"):
        if kind == "fits":
            with extensions.open_fits(source) as hdus:
                hdu = _extension(source, hdus, is_function)
                place = f"in extension {extensions.listing(hdus, [hdu])} "
                return _from_fits(source, hdu)._replace(place=place)
        with source.open() as file:
            data = np.load(file)
            return _from_array(source, data) if kind == "npy" else _from_archive(source, dict(data))


def _extension(source: Source, hdus: Any, is_function: bool) -> Any:
    """For a function, the extensions with a column of z or ℓ come first."""
    found = extensions.candidates(source, hdus)
    first = found[0]
    tables = [h for h in found if not h.is_image and any(map(role, h.columns.names))]
    if is_function and tables:
        wanted = str(source.column).upper()
        found = [h for h in tables if wanted in map(str.upper, h.columns.names)] or tables
    if len(found) > 1:
        options = extensions.listing(hdus, found)
        if found[0] is not first:
            raise source.error(f"has such a table in each of {options}. Choose one with `hdu`.")
        log.warning(source.says(f"has the extensions {options}; using the first. Set `hdu`."))
    return found[0]


def _from_text(source: Source) -> Table:
    """Where a header names the columns and one is chosen, the others may have gaps."""
    if source.column is None:
        return parse_text(source)
    try:
        table = parse_text(source)
    except InputError:
        if with_gaps := _with_gaps(source):
            return with_gaps
        raise
    if not table.names and isinstance(source.column, str):
        return _with_gaps(source) or table
    return table


def _with_gaps(source: Source) -> Table | None:
    """Read as a catalogue is, with NaN in the gaps. None if that fails, or finds no header."""
    with suppress(InputError), read_text(source) as reader:
        count = max((i + 1 for i, name in enumerate(reader.names) if name), default=0)
        if count:
            chunks = reader.read(range(count), ())
            values = np.vstack([np.column_stack(list(map(as_floats, chunk))) for chunk in chunks])
            return Table(
                values, reader.names[:count], source.text().partition(reader.names[count - 1])[0]
            )
    return None


def _from_fits(source: Source, hdu: Any) -> Table:
    if hdu.is_image:
        return _from_array(source, hdu.data)
    return _from_columns(source, {c.name: extensions.column_values(hdu, c) for c in hdu.columns})


def _from_array(source: Source, data: Any) -> Table:
    if not data.dtype.names:
        return Table(np.array(data, float).reshape(len(data), -1), [], shape=data.squeeze().shape)
    return _from_columns(source, {name: np.ravel(data[name]) for name in data.dtype.names})


def _from_columns(source: Source, columns: dict[str, Array]) -> Table:
    """Columns of words are NaN, and so are vectors of another length than that of z or ℓ."""
    numbers = {name: x for name, x in columns.items() if x.dtype.kind in "fiub"}
    sizes = [len(x) for name, x in numbers.items() if role(name) and len(x) > 1]
    size = next(iter(sizes or [len(x) for x in numbers.values() if len(x) > 1]), 1)
    values = np.full((size, len(columns)), np.nan)
    for index, name in enumerate(columns):
        if name in numbers and len(numbers[name]) in (1, size):
            values[:, index] = numbers[name]
        elif name in numbers and (source.column is None or _is_chosen(source, index, name)):
            raise source.error(
                f"has {len(numbers[name])} values in {name}, but {size} in another column. Choose "
                "columns of one length with `column` and `x_column`."
            )
    return Table(values, list(columns))


def _is_chosen(source: Source, index: int, name: str) -> bool:
    return any(
        str(c).lower() in (str(index), name.lower()) for c in (source.column, source.x_column)
    )


def _from_archive(source: Source, arrays: dict[str, Array]) -> Table:
    if source.column is None and len(arrays) == 1:
        return _from_array(source, next(iter(arrays.values())))
    if any(array.ndim != 1 for array in arrays.values()):
        raise source.error(f"holds {list(arrays)}. Save the one that is meant as .npy.")
    size, columns = min(map(len, arrays.values())), dict[str, Array]()
    for name, array in arrays.items():
        if len(array) == size + 1:  # as np.histogram gives its edges
            columns |= {"lower edge": array[:-1], "upper edge": array[1:]}
        else:
            columns[name] = array
    return Table(np.column_stack(list(columns.values())).astype(float), list(columns))
