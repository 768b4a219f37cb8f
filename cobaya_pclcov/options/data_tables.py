"""The option `data`, where it lists plain tables."""

from collections.abc import Mapping
from typing import Any

from ..covariance.fields import Pair
from ..io.files import Source
from ..io.spectra.table_reader import TableEntry
from .sections import Files, Section, as_number, as_pair, listed

TABLE_KEYS = ("file", "pairs", "windows", "scaling", "component", "columns", "x_column", "hdu")
_COMPONENTS = ("e", "b", "00", "0e", "e0", "0b", "b0", "ee", "eb", "be", "bb")


def lists_tables(given: Any) -> bool:
    """One table needs no list. A dictionary with only `file` names a SACC file."""
    if isinstance(given, Mapping):
        return not {"pairs", "windows", "scaling", "component", "columns"}.isdisjoint(given)
    return isinstance(given, list | tuple)


def parse_tables(given: Any, files: Files) -> tuple[TableEntry, ...]:
    if isinstance(given, Mapping):
        return (_entry(Section("data", given, TABLE_KEYS), files),)
    return tuple(_entry(Section(f"data[{i}]", x, TABLE_KEYS), files) for i, x in enumerate(given))


def _entry(section: Section, files: Files) -> TableEntry:
    section.require("file", "pairs")
    file, pairs = section.raw("file"), _pairs(section)
    parts = {key: section.raw(key) for key in ("x_column", "hdu") if key in section}
    named = file if isinstance(file, Mapping) else {"file": file}
    return TableEntry(
        source=files.source(section.name, {**named, **parts}),
        pairs=pairs,
        components=_components(section, len(pairs)),
        columns=_columns(section, len(pairs)),
        windows=_windows(section, files, len(pairs)),
        is_dl=section.choice("scaling", ("cl", "dl")) == "dl",
    )


def _pairs(section: Section) -> list[Pair]:
    given = section.raw("pairs")
    if not isinstance(given, list | tuple) or not given:
        raise section.error("pairs", "expected one for each column, such as [[g1, g1], [g1, s1]].")
    is_one = not any(isinstance(item, list | tuple) for item in given)
    return [as_pair(section.full("pairs"), item) for item in ([given] if is_one else given)]


def _for_each(section: Section, key: str, items: list[Any], count: int) -> list[Any]:
    if len(items) not in (1, count):
        raise section.error(
            key, f"there are {len(items)} for {count} pairs. Give one for all, or one for each."
        )
    return items * count if len(items) == 1 else items


def _components(section: Section, count: int) -> list[str]:
    words = ["00" if word == 0 else word for word in listed(section.raw("component")) or ["e"]]
    each = (Section(section.name, {"component": word}, None) for word in words)
    chosen = [item.choice("component", _COMPONENTS, "e").upper() for item in each]
    return _for_each(section, "component", chosen, count)


def _windows(section: Section, files: Files, count: int) -> list[Source]:
    sources = [files.source(section.full("windows"), x) for x in listed(section.raw("windows"))]
    return _for_each(section, "windows", sources, count) if sources else []


def _columns(section: Section, count: int) -> list[int | str]:
    columns: list[int | str] = []
    for item in listed(section.raw("columns")):
        number = as_number(item)
        columns.append(str(item).strip() if number is None or number % 1 else int(number))
    if columns and len(columns) != count:
        raise section.error(
            "columns", f"there are {len(columns)} for {count} pairs. Give one for each, without ℓ."
        )
    return columns
