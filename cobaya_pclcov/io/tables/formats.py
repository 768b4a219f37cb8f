"""Tables of numbers, however they were saved: n(z), bias, noise, beams and matrices."""

from typing import Any

import numpy as np

from ...common import Array, log
from .. import extensions
from ..files import PARTS, Source
from .abscissa import find_abscissa, role
from .text import Table, parse_text


def read_matrix(source: Source) -> Array:
    """All the numbers of a table or image."""
    source.warn_unused("read whole, as a matrix", used=["hdu"])
    return _read(source, is_function=False).values


def read_function(source: Source, *, implicit_x: bool = False) -> tuple[Array, Array]:
    """x, in rising order and at the centres of any bins, and the value there.

    With `implicit_x`, a lone column counts from 0.
    """
    source.warn_unused("a table", used=("column", "x_column", "hdu", "x_at"))
    table = _read(source, is_function=True)
    values, names = table.values, table.names
    if not names and source.column is None and len(values) == 2 < values.shape[1]:
        table = table._replace(values=(values := values.T))  # np.savetxt(file, [x, y])
    count = values.shape[1]
    numeric = [i for i in range(count) if not np.isnan(values[:, i]).all()]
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
    log.info(source.says(f"{table.place}gives {label} against {abscissa.description}."))
    return abscissa.to_centres(x), y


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
        return parse_text(source)
    if kind in ("hdf5", "parquet"):
        name = {"hdf5": "an HDF5", "parquet": "a Parquet"}[kind]
        raise source.error(f"is {name} file. Save the table as text, FITS or .npy.")
    with source.reading("a table"):
        if kind == "fits":
            with extensions.open_fits(source) as hdus:
                hdu = _extension(source, hdus, is_function)
                place = f"in extension {extensions.listing(hdus, [hdu])} "
                return _from_array(hdu.data)._replace(place=place)
        with source.open() as file:
            data = np.load(file)
            return _from_array(data) if kind == "npy" else _from_archive(source, dict(data))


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


def _from_array(data: Any) -> Table:
    if not data.dtype.names:
        return Table(np.array(data, float).reshape(len(data), -1), [])
    columns = [np.ravel(data[name]) for name in data.dtype.names]
    numbers = [c.astype(float) if c.dtype.kind in "fiub" else np.nan for c in columns]
    return Table(np.column_stack(np.broadcast_arrays(*numbers)), list(data.dtype.names))


def _from_archive(source: Source, arrays: dict[str, Array]) -> Table:
    if source.column is None and len(arrays) == 1:
        return _from_array(next(iter(arrays.values())))
    if any(array.ndim != 1 for array in arrays.values()):
        raise source.error(f"holds {list(arrays)}. Save the one that is meant as .npy.")
    size, columns = min(map(len, arrays.values())), dict[str, Array]()
    for name, array in arrays.items():
        if len(array) == size + 1:  # as np.histogram gives its edges
            columns |= {"lower edge": array[:-1], "upper edge": array[1:]}
        else:
            columns[name] = array
    return Table(np.column_stack(list(columns.values())).astype(float), list(columns))
