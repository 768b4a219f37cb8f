"""The rows of a catalogue that its options select, checked, a chunk at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from ...common import Array, log, shortened
from ...io.catalogs.columns import Column, as_floats, is_gap
from ...io.catalogs.quantities import Quantity, read_quantities
from ...options.catalogs import CatalogOptions, Condition, OneOf, Range, exact_number, members
from .bad_values import MarkSearches, bad_value, checked
from .conditions import meets
from .unmatched import MemberSearch, written

Chunk = dict[str, Array]
"""Columns, by the option that names each."""


def selected_rows(
    options: CatalogOptions, more: Mapping[str, Column], purpose: str, *, warns: bool = False
) -> Iterator[Chunk]:
    """Those that have weight, with their angles in degrees, and with `more` columns of numbers.

    Any column may be arithmetic on others.
    A mark of missing values that only the whole column shows is an error after the last chunk.
    Of all readings of a catalogue, one `warns` of options that may not do what was meant.
    """
    numbers = {**options.columns, **more}
    tests = {f"select.{column}": column for column in options.select}
    marks, undefined = MarkSearches(), Counter[Column]()
    lists = {
        c: MemberSearch(x) for c, x in options.select.items() if warns and isinstance(x, OneOf)
    }
    for files in options.tables:
        start = 0
        for raw in read_quantities(files, numbers | tests, tests, purpose, warns=warns):
            kept, lost = _kept(options, raw, start, lists)
            undefined.update(lost)
            rows, start = start + np.flatnonzero(kept), start + len(kept)
            if not len(rows):
                continue
            chunk = {"weight": np.ones(len(rows))}
            for option, whole in raw.items():
                if option in tests and not _may_keep_marks(whole, options.select[tests[option]]):
                    continue
                quantity = whole if len(rows) == len(kept) else whole.only(kept)
                marks.see(quantity, rows)
                if option in numbers:
                    in_radians = option in ("ra", "dec") and options.angles == "radians"
                    chunk[option] = checked(quantity, numbers[option], rows, in_radians=in_radians)
            yield chunk
    marks.check()
    if warns:
        _warn_of_select(options, lists, +undefined)


def _may_keep_marks(quantity: Quantity, condition: Condition) -> bool:
    """An open range does, and so does arithmetic: 99 - 99 is a fine colour."""
    is_open = isinstance(condition, Range) and bool({-np.inf, np.inf} & set(condition))
    return is_open or not quantity.expression.is_plain


def _warn_of_select(
    options: CatalogOptions, lists: Mapping[Column, MemberSearch], undefined: Mapping[Column, int]
) -> None:
    for column, count in undefined.items():
        log.warning(
            "%s.%s: %d rows are left out since this is no number there, as after a division by "
            "zero. If that is meant, leave them out by a condition on the column itself.",
            options.section.full("select"),
            column,
            count,
        )
    for column, listed in lists.items():
        if unmatched := listed.unmatched():
            log.warning(
                "%s.%s: no row has %s. Correct the list. The column has values such as %s.",
                options.section.full("select"),
                column,
                shortened(map(written, unmatched), 60),
                some_values(options, column),
            )


def some_values(options: CatalogOptions, column: Column) -> str:
    """Of a column, in the first rows."""
    first = next(read_quantities(options.tables[0], {"select": column}, ["select"], "a sample"), {})
    distinct = np.unique(np.ma.compressed(first["select"].values if first else np.zeros(0)))
    if distinct.dtype == object:
        distinct = distinct[np.argsort(as_floats(distinct), kind="stable")]
    shown = [f"'{x}'" if distinct.dtype.kind == "U" else str(x) for x in distinct]
    shown = [word for word in shown if not is_gap(word)]
    return ", ".join(shown if len(shown) < 12 else [*shown[:2], "…", *shown[-2:]])


def _kept(
    options: CatalogOptions,
    raw: Mapping[str, Quantity],
    start: int,
    lists: Mapping[Column, MemberSearch],
) -> tuple[Array, dict[Column, int]]:
    """The rows that have weight and meet all conditions; and, for each condition, how many others
    are left out only because its arithmetic fails."""
    kept = np.ones(len(raw["ra"]), bool)
    if "weight" in raw:
        kept = as_floats(raw["weight"].values) != 0
    unreadable, undefined = [], {}
    for column, condition in options.select.items():
        quantity = raw[f"select.{column}"]
        _check_kind(options, column, quantity.values)
        passes = meets(quantity.values, condition)
        if column in lists:
            lists[column].see(quantity.values[passes])
        if not quantity.expression.is_plain:
            are_numbers = np.isfinite(list(quantity.floats.values())).all(axis=0)
            undefined[column] = are_numbers & np.isnan(quantity.values)
            passes |= undefined[column]
        if isinstance(condition, Range) or not quantity.expression.is_plain:
            for operand, stored in quantity.operands.items():
                if stored.values.dtype == object:
                    are_words = _are_words(stored.values)
                    unreadable.append((operand, stored, are_words))
                    passes |= are_words
        kept &= passes
    for operand, (source, cells), are_words in unreadable:
        if (are_words & kept).any():
            first = int(np.argmax(are_words & kept))
            shown, remedy = f"'{cells[first]}'", "Mend such cells, or empty them."
            raise bad_value(source, shown, start + first, operand, "is in no range", remedy)
    lost = {column: int(np.sum(fails & kept)) for column, fails in undefined.items()}
    for fails in undefined.values():
        kept &= ~fails
    return kept, lost


def _are_words(cells: Array) -> Array:
    """Which are neither numbers nor gaps."""
    found = np.isnan(as_floats(cells))
    found[found] = [not is_gap(cell) for cell in cells[found]]
    return found


def _check_kind(options: CatalogOptions, column: Column, values: Array) -> None:
    condition, section = options.select[column], options.section
    if isinstance(condition, Range):
        if values.dtype.kind == "U":
            raise section.error("select", f"{column} holds words. Give one, or {{in: [...]}}.")
        return
    words = [x for x in members(condition) if exact_number(x) is None]
    if words and values.dtype.kind in "fiub":
        raise section.error("select", f"{column} holds numbers, not '{words[0]}'. Give one.")
