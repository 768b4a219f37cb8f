"""The rows of a catalogue that its options select, checked, a chunk at a time."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...common import Array
from ...io.catalogs.formats import Column, open_catalog
from ...io.files import Source
from ...options.catalogs import CatalogOptions, Range
from ...parallel.workers import Progress
from ...spectra.tracers import HIGHEST_Z

_LIMITS = {  # by option, with what a value beyond them is
    "ra": (-360, 720, "is no longitude"),
    "dec": (-90, 90, "is no latitude; perhaps ra and dec are swapped"),
    "weight": (0, np.inf, "is a negative weight"),
    "e1": (-20, 20, "is no ellipticity"),
    "e2": (-20, 20, "is no ellipticity"),
    "nz.column": (0, HIGHEST_Z, "is no redshift"),
}

Chunk = dict[str, Array]
"""Columns, by the option that names each."""


def selected_rows(
    options: CatalogOptions, more: Mapping[str, Column], purpose: str
) -> Iterator[Chunk]:
    """Those that have weight, with their angles in degrees, and with `more` columns of numbers."""
    numbers = {**options.columns, **more}
    tests = {f"select.{column}": column for column in options.select}
    for source in options.sources:
        start = 0
        for raw in _read(source, numbers | tests, purpose):
            kept = np.ones(len(raw["ra"]), bool) & (raw.get("weight", 1) != 0)
            for option, column in tests.items():
                kept &= _passes(options, column, _plain(raw[option]))
            rows, start = start + np.flatnonzero(kept), start + len(kept)
            if not len(rows):
                continue
            chunk = {"weight": np.ones(len(rows))}
            for option, column in numbers.items():
                if raw[option].dtype.kind not in "fiub":
                    raise source.error(f"has no numbers in {column}, which {option} names.")
                chunk[option] = (raw[option] if kept.all() else raw[option][kept]).astype(float)
                if option in ("ra", "dec") and options.angles == "radians":
                    chunk[option] = np.degrees(chunk[option])
                _check(source, chunk[option], option, column, rows)
            yield chunk


def some_values(options: CatalogOptions, column: Column) -> str:
    """Of a column, in the first rows."""
    first = next(_read(options.sources[0], {"select": column}, "a sample"), {"select": np.zeros(0)})
    distinct = np.unique(_plain(first["select"]))
    distinct = distinct[distinct == distinct]
    some = distinct if len(distinct) < 12 else [*distinct[:2], "…", *distinct[-2:]]
    return ", ".join(map(str, some))


def _read(source: Source, wanted: Mapping[str, Column], purpose: str) -> Iterator[Chunk]:
    with open_catalog(source) as columns:
        chosen = [columns.find(source, column, option) for option, column in wanted.items()]
        progress, done = Progress(f"Rows of {source.path.name}, for {purpose}", columns.n_rows), 0
        for arrays in columns.read(chosen):
            chunk = {option: x.reshape(-1) for option, x in zip(wanted, arrays, strict=True)}
            for option, values in chunk.items():
                if len(values) != len(arrays[0]):
                    raise source.error(f"has several values per row in {wanted[option]}. Split it.")
            yield chunk
            progress.update(done := done + len(arrays[0]))


def _plain(values: Array) -> Array:
    """Numbers as they are, and anything else as words."""
    return values if values.dtype.kind in "fiub" else np.char.strip(values.astype(str))


def _passes(options: CatalogOptions, column: Column, values: Array) -> Array:
    wanted, section = options.select[column], options.section
    if values.dtype.kind == "U":
        if isinstance(wanted, Range):
            raise section.error("select", f"{column} holds words. Give one, not a range.")
        return np.isin(values, _spellings(wanted))
    if isinstance(wanted, str):
        raise section.error("select", f"{column} holds numbers, not '{wanted}'. Give one.")
    if isinstance(wanted, Range):
        return (values >= wanted.low) & (values < wanted.high)
    return values == wanted


def _spellings(wanted: float | str) -> list[str]:
    if isinstance(wanted, str):
        return [wanted]
    truth = {0.0: "False", 1.0: "True"}.get(wanted)
    return [f"{wanted:g}", *([truth, truth.lower(), truth.upper(), truth[0]] if truth else [])]


def _check(source: Source, values: Array, option: str, column: Column, rows: Array) -> None:
    low, high, problem = _LIMITS.get(option, (-np.inf, np.inf, ""))
    if low <= values.min() and values.max() <= high and np.isfinite(values.sum()):
        return
    first = np.argmin(np.isfinite(values) & (values >= low) & (values <= high))
    raise source.error(
        f"has {values[first]:g} in row {rows[first] + 1} of the column {column}, which "
        f"{problem if np.isfinite(values[first]) else 'is not finite'}. Mend such rows, give them "
        "the weight 0, or leave them out with `select`."
    )
