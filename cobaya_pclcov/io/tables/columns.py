"""Several functions of z in one table, which goes with a table of the n(z)."""

from dataclasses import replace

import numpy as np

from ...common import Array, shortened
from ..files import Source
from .abscissa import Abscissa, counts_rows, find_abscissa, has_index, numeric_columns, role
from .formats import read_upright, read_whole, report_columns

_MOST_WHOLE_Z = 10  # a longer column of 0, 1, 2, … numbers the rows


def read_abscissa(source: Source) -> Abscissa:
    """That of the function which `read_function` reads, in the order of the file's rows."""
    table = read_upright(source)
    return find_abscissa(source, table, numeric_columns(table))


def read_functions(source: Source, rows: Abscissa | None) -> tuple[Abscissa, Array]:
    """The z of each row, and the other columns (n_functions, n_rows).

    A table without z has the `rows` of the n(z), if that is a table too.
    """
    source.warn_unused("a table", used=("column", "x_column", "hdu", "x_at"))
    table = read_whole(source)
    if not table.names and source.column is None and _lies_on_its_side(table.values, rows):
        table = table._replace(values=table.values.T)
    values, names, numeric = table.values, table.names, numeric_columns(table)
    is_named = source.x_column is not None or any(map(role, names))
    if has_index(table) or (counts_rows(values[:, 0]) and len(values) > _MOST_WHOLE_Z):
        numeric = [i for i in numeric if i > 0] or numeric
    if len(numeric) > 1 and (is_named or _is_like_z(values[:, numeric[0]], rows)):
        # With a column chosen, bin edges are found without a header too.
        chosen = source if source.column is not None else replace(source, column=numeric[-1])
        abscissa = find_abscissa(chosen, table, numeric)
    elif rows and len(rows.values) == len(values) and not is_named:
        abscissa = rows._replace(columns=set(), description="the z of the n(z), row by row")
    else:
        other = f", or else the {len(rows.values)} rows of the n(z)" if rows else ""
        raise source.error(
            f"has {len(values)} rows, and no column of z beside its modes. It needs z, in order, "
            f"as its first column{other}."
        )
    columns = [i for i in numeric if i not in abscissa.columns]
    if source.column is not None:
        columns = [source.find_column(source.column, names, values.shape[1])]
    if not columns or abscissa.columns & set(columns):
        raise source.error("gives z, but no mode. Columns are numbered from 0.")
    bad = ~np.isfinite(np.column_stack([abscissa.values, values[:, columns]])).all(axis=1)
    if bad.any():
        raise source.error(f"lacks a finite value in data row {bad.argmax() + 1}. Mend or drop it.")
    if len(np.unique(abscissa.values)) < max(len(values), 2):
        raise source.error("needs two rows or more, each with a z of its own.")
    labels = shortened(names[i] if names else f"column {i}" for i in columns)
    report_columns(source, table.place, labels, abscissa.description)
    return abscissa, values[:, columns].T


def _is_like_z(column: Array, rows: Abscissa | None) -> bool:
    """In order, from about 0 or above, and over a range like that of a mode's rows."""
    steps = np.diff(column)
    if not (len(steps) and (np.all(steps > 0) or np.all(steps < 0))):
        return False
    if rows and len(rows.values) == len(column):  # it may be a mode that only rises
        return column.min() >= min(rows.values.min(), 0) - 2 * np.abs(steps).max() and bool(
            0.2 < np.ptp(column) / np.ptp(rows.values) < 5
        )
    return True


def _lies_on_its_side(values: Array, rows: Abscissa | None) -> bool:
    """As from np.savetxt(file, [z, first, second])."""
    count, width = values.shape
    if count >= width or (rows and len(rows.values) == count):
        return False
    return bool(rows and len(rows.values) == width) or _is_like_z(values[0], None)
