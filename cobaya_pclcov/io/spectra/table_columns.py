"""Which columns of a table of bandpowers hold ℓ, and which the values."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ...common import Array, shortened
from ..files import Source
from ..tables.abscissa import numeric_columns, role
from ..tables.formats import read_table, report_columns
from ..tables.text import Table
from .sacc_reader import is_sacc
from .two_point import two_point_problem

_ERROR_BAR = re.compile(r"err|sig(?!nal)|σ|std|unc|(?<![a-z])var|^(d|delta)_?c_?(l|ell)", re.I)


def read_bandpowers(
    source: Source, count: int, columns: Sequence[int | str]
) -> tuple[Array, Array]:
    """ℓ, and the values of `count` pairs as (pairs, rows): from `columns`, or else all others."""
    if problem := two_point_problem(source):
        raise source.error(problem)
    if source.format() == "fits" and is_sacc(source):
        raise source.error("is a SACC file, which names its own pairs. Give it as `data: FILE`.")
    table = _upright(source, read_table(source), count)
    values, names = table.values, table.names
    chosen = [source.find_column(column, names, values.shape[1]) for column in columns]
    numeric = [i for i in numeric_columns(table) if np.isfinite(values[:, i]).any()]
    of_ell, about_ell = _ell_columns(source, table, [i for i in numeric if i not in chosen])
    ells = values[:, of_ell].mean(axis=1)
    if not _are_multipoles(ells):
        raise source.error(
            f"has no distinct multipoles in {_labels(table, of_ell)}. It needs one row for each ℓ "
            "and one column for each pair; `x_column` names the column of ℓ."
        )
    if len({*chosen, *of_ell}) < len(chosen) + len(of_ell):
        raise source.error("is asked for one column twice. Check `columns` and `x_column`.")
    chosen = chosen or _value_columns(
        source, table, [i for i in numeric if i not in about_ell], count
    )
    against = ("the middle of " if len(of_ell) > 1 else "") + _labels(table, of_ell)
    report_columns(source, "", _labels(table, chosen), against)
    return ells, values[:, chosen].T


def _labels(table: Table, columns: Sequence[int]) -> str:
    if table.names:
        return shortened(table.names[i] for i in columns)
    if len(columns) > 2 and np.all(np.diff(columns) == 1):
        return f"columns {columns[0]} to {columns[-1]}"
    return f"column{'s' if len(columns) > 1 else ''} {shortened(map(str, columns))}"


def _are_multipoles(x: Array) -> bool:
    return bool(np.all(x >= 0) and 2 <= x.max() < np.inf and np.all(np.diff(np.sort(x)) >= 0.5))


def _upright(source: Source, table: Table, count: int) -> Table:
    """np.savetxt(file, [ell, cl]) writes ℓ as the first row."""
    values = table.values
    if len(table.shape) > 2:
        raise source.error(f"has the shape {table.shape}. Save ℓ and one column for each pair.")
    lies = not table.names and len(values) == count + 1 and values.shape[1] > 1
    if lies and _are_multipoles(values[0]) and np.all(np.abs(values[1:]) < 0.5):
        return table._replace(values=values.T)
    return table


def _ell_columns(source: Source, table: Table, free: list[int]) -> tuple[list[int], set[int]]:
    """Those whose mean is ℓ, and all that describe the bands."""
    values, names = table.values, table.names
    if not free:
        raise source.error("has no column for ℓ beside `columns`, which are numbered from 0.")
    roles = {i: side for i in free if names and (side := role(names[i]))}
    leading = list(takewhile(lambda i: _are_multipoles(values[:, i]), free[:3]))
    if source.x_column is not None:
        first = source.find_column(source.x_column, names, values.shape[1])
        return [first], {first, *(roles or leading)}
    if not roles and len(leading) < 2:
        return free[:1], set(free[:1])
    roles = roles or _edges(values, leading)
    sides = {side: [i for i in roles if roles[i] == side] for side in ("centre", "lower", "upper")}
    if len(sides["centre"]) == 1:
        return sides["centre"], set(roles)
    if not sides["centre"] and len(sides["lower"]) == len(sides["upper"]) == 1:
        return sides["lower"] + sides["upper"], set(roles)
    raise source.error(
        f"describes its bands in {_labels(table, list(roles) or leading)}, but it is not clear "
        "what their effective ℓ is. Name that column with `x_column`, by name or number from 0."
    )


def _edges(values: Array, columns: list[int]) -> dict[int, str]:
    """Of two or three columns of multipoles, if each band begins where the last one ends."""
    low, *centre, high = sorted(columns, key=lambda i: values[:, i].sum())
    starts, ends = np.sort(values[:, low]), np.sort(values[:, high])
    if np.all(np.abs(starts[1:] - ends[:-1] - 0.5) <= 0.51):
        return {low: "lower", high: "upper"} | dict.fromkeys(centre, "centre")
    return {}


def _value_columns(source: Source, table: Table, others: list[int], count: int) -> list[int]:
    bars = [i for i in others if table.names and _ERROR_BAR.search(table.names[i])]
    if len(others) == count and not bars:
        return others
    if len(others) < count:
        raise source.error(
            f"has {len(others)} columns of values beside ℓ, but `pairs` lists {count}. Give one "
            "pair for each column, in their order."
        )
    likely = [i for i in others if i not in bars] if bars else others[::2]
    example = f", such as `columns: {likely}`" if len(likely) == count else ""
    found = f"has {len(others)} columns beside ℓ, and `pairs` lists {count}"
    if bars:
        found += f", but its header suggests error bars in {_labels(table, bars)}"
    raise source.error(
        f"{found}. List a pair for each, or choose the values with `columns`, by name or number "
        f"from 0{example}. Error bars are not read: the covariance gives them."
    )
