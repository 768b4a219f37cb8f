"""The rows of a catalogue that its options select, checked, a chunk at a time."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from ...common import Array, InputError, log
from ...io.catalogs.columns import Column, ColumnReader, as_floats, is_gap
from ...io.catalogs.formats import open_catalog
from ...io.files import Source
from ...options.catalogs import CatalogOptions, OneOf, Range, exact_number, members
from ...parallel.workers import Progress
from ...spectra.tracers import HIGHEST_Z
from .conditions import meets
from .sentinels import LARGE, SentinelSearch
from .unmatched import MemberSearch, written

_LIMITS = {  # by option, with what a value beyond them is
    "ra": (-360, 720, "is no longitude"),
    "dec": (-90, 90, "is no latitude; perhaps ra and dec are swapped"),
    "weight": (0, np.inf, "is a negative weight"),
    "e1": (-20, 20, "is no ellipticity"),
    "e2": (-20, 20, "is no ellipticity"),
    "response": (-1e6, 1e6, "is no response"),
    "nz": (0, HIGHEST_Z, "is no redshift"),
}
_MISSING = "looks like the mark of a missing value"
_MEND = "Mend such rows, give them the weight 0, or leave them out with `select`."

Chunk = dict[str, Array]
"""Columns, by the option that names each."""


def selected_rows(
    options: CatalogOptions, more: Mapping[str, Column], purpose: str, *, warns: bool = False
) -> Iterator[Chunk]:
    """Those that have weight, with their angles in degrees, and with `more` columns of numbers.

    A mark of missing values that only the whole column shows is an error after the last chunk.
    Of all readings of a catalogue, one `warns` of options that may not do what was meant.
    """
    numbers = {**options.columns, **more}
    tests = {f"select.{column}": column for column in options.select}
    open_ranges = {
        option: column
        for option, column in tests.items()
        if isinstance(ends := options.select[column], Range) and {-np.inf, np.inf} & set(ends)
    }
    watched = numbers | open_ranges
    searches = {o: SentinelSearch(minds_small=o not in ("ra", "dec", "weight")) for o in watched}
    lists = {
        c: MemberSearch(x) for c, x in options.select.items() if warns and isinstance(x, OneOf)
    }
    for source in options.sources:
        start = 0
        for raw in _read(source, numbers | tests, tests, purpose, warns=warns):
            kept = _kept(options, source, raw, start, lists)
            rows, start = start + np.flatnonzero(kept), start + len(kept)
            if not len(rows):
                continue
            chunk = {"weight": np.ones(len(rows))}
            for option, column in watched.items():
                if raw[option].dtype.kind not in "fiubO":
                    raise source.error(f"has no numbers in {column}, which {option} names.")
                stored = raw[option] if len(rows) == len(kept) else raw[option][kept]
                values = as_floats(stored)
                searches[option].see(source, values, rows)
                if option in ("ra", "dec") and options.angles == "radians":
                    values = np.degrees(values)
                if option in numbers:
                    _check(source, stored, values, option, column, rows)
                    chunk[option] = values
            yield chunk
    for option, search in searches.items():
        if found := search.found():
            source, row, mark = found
            remedy = _MEND
            if option in open_ranges:
                remedy = f"Give {option} both its ends, so that it leaves such rows out or in."
            raise _bad_value(source, f"{mark:g}", row, watched[option], _MISSING, remedy)
    for column, listed in lists.items():
        if unmatched := listed.unmatched():
            shown = ", ".join(map(written, unmatched[:10]))
            log.warning(
                "%s.%s: no row has %s. Correct the list. The column has values such as %s.",
                options.section.full("select"),
                column,
                shown if len(unmatched) <= 10 else f"{shown} or {len(unmatched) - 10} more",
                some_values(options, column),
            )


def some_values(options: CatalogOptions, column: Column) -> str:
    """Of a column, in the first rows."""
    chunks = _read(options.sources[0], {"select": column}, ["select"], "a sample")
    distinct = np.unique(np.ma.compressed(next(chunks, {"select": np.zeros(0)})["select"]))
    if distinct.dtype == object:
        distinct = distinct[np.argsort(as_floats(distinct), kind="stable")]
    shown = [f"'{x}'" if distinct.dtype.kind == "U" else str(x) for x in distinct]
    shown = [word for word in shown if not is_gap(word)]
    return ", ".join(shown if len(shown) < 12 else [*shown[:2], "…", *shown[-2:]])


def _read(
    source: Source,
    wanted: Mapping[str, Column],
    spelled: Collection[str],
    purpose: str,
    *,
    warns: bool = False,
) -> Iterator[Chunk]:
    with open_catalog(source) as columns:
        chosen = {option: columns.find(source, column, option) for option, column in wanted.items()}
        if warns:
            _warn_of_namesakes(source, columns, wanted, chosen)
        progress, done = Progress(f"Rows of {source.path.name}, for {purpose}", columns.n_rows), 0
        for arrays in columns.read(list(chosen.values()), {chosen[option] for option in spelled}):
            chunk = {option: x.reshape(-1) for option, x in zip(wanted, arrays, strict=True)}
            for option, values in chunk.items():
                if len(values) != len(arrays[0]):
                    raise source.error(f"has several values per row in {wanted[option]}. Split it.")
            yield chunk
            progress.update(done := done + len(arrays[0]))


def _warn_of_namesakes(
    source: Source, reader: ColumnReader, wanted: Mapping[str, Column], chosen: Mapping[str, int]
) -> None:
    for option, index in chosen.items():
        linked = [i for i in reader.matches(wanted[option]) if i in reader.linked]
        if linked and index not in linked:
            own, other = reader.names[index], reader.names[linked[0]]
            problem = f"has {own}, which is read as {option}, and a link to {other}."
            log.warning("%s Give the one that is meant in full.", source.says(problem))


def _kept(
    options: CatalogOptions,
    source: Source,
    raw: Chunk,
    start: int,
    lists: Mapping[Column, MemberSearch],
) -> Array:
    """The rows that have weight and meet all conditions."""
    kept = np.ones(len(raw["ra"]), bool)
    if "weight" in raw:
        kept = as_floats(raw["weight"]) != 0
    unreadable = {}
    for column, condition in options.select.items():
        values = raw[f"select.{column}"]
        _check_kind(options, column, values)
        passes = meets(values, condition)
        if column in lists:
            lists[column].see(values[passes])
        if isinstance(condition, Range) and values.dtype == object:
            unreadable[column] = _are_words(values)
            passes |= unreadable[column]
        kept &= passes
    for column, are_words in unreadable.items():
        if (are_words & kept).any():
            first = int(np.argmax(are_words & kept))
            word, remedy = raw[f"select.{column}"][first], "Mend such cells, or empty them."
            raise _bad_value(source, f"'{word}'", start + first, column, "is in no range", remedy)
    return kept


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


def _check(
    source: Source, stored: Array, values: Array, option: str, column: Column, rows: Array
) -> None:
    kind = option.partition(".")[0]
    low, high, problem = _LIMITS.get(kind, (-np.inf, np.inf, ""))
    is_sound = np.isfinite(values) & (values >= low) & (values <= high)
    if kind == "response":  # whose tails may reach as far as the marks
        far = np.flatnonzero(np.abs(values) > 90)
        is_sound[far[np.isin(values[far], LARGE)]] = False
    if is_sound.all():
        return
    first = int(np.argmin(is_sound))
    shown = f"{values[first]:g}"
    if np.ma.is_masked(stored[first]) or (stored.dtype == object and not stored[first]):
        shown, problem = "nothing", "needs a number"
    elif stored.dtype == object and np.isnan(values[first]):
        shown, problem = f"'{stored[first]}'", "is no number"
    elif not np.isfinite(values[first]):
        problem = "is not finite"
    elif kind in ("response", "dec") and values[first] in LARGE:
        problem = _MISSING
    raise _bad_value(source, shown, rows[first], column, problem, _MEND)


def _bad_value(
    source: Source, shown: str, row: int, column: Column, problem: str, remedy: str
) -> InputError:
    return source.error(
        f"has {shown} in row {row + 1} of the column {column}, which {problem}. {remedy}"
    )
