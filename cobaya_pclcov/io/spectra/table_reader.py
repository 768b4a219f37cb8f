"""The angular power spectra in plain tables: ℓ, and one column for each pair of tracers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...covariance.fields import Pair, Spectrum, Window
from ..files import Source
from .sacc_names import QUANTITIES
from .stored import NOT_LISTED, Found, StoredSpectra, in_order
from .table_columns import read_bandpowers
from .table_windows import dl_factor, read_windows


class TableEntry(NamedTuple):
    """One item of the option `data`. Its lists have an item for each pair, or are empty."""

    source: Source
    pairs: list[Pair]
    components: list[str]
    """Two letters, or one for the E or B modes of whichever tracers are shear."""
    columns: list[int | str]
    windows: list[Source]
    is_dl: bool


class TabulatedSpectrum(NamedTuple):
    """One column of a table."""

    entry: TableEntry
    pair: Pair
    component: str
    rows: Array
    window: Window | None
    window_source: Source | None

    @property
    def label(self) -> str:
        return " × ".join(self.pair) + ("" if self.component == "E" else f" {self.component}")


class _BareTracer(NamedTuple):
    quantity: str = "generic"
    metadata: Mapping[str, Any] = MappingProxyType({})


class SpectrumTables(StoredSpectra):
    """Its rows run by entry, then by pair, then by the row of the table."""

    def __init__(self, entries: Sequence[TableEntry]) -> None:
        self.entries, self.source, self.metadata = entries, entries[0].source, {}
        self.noun = "the table" if len(entries) == 1 else "the list of tables"
        self.columns: list[TabulatedSpectrum] = []
        parts, start = [], 0
        for entry in entries:
            ells, values = read_bandpowers(entry.source, len(entry.pairs), entry.columns)
            units = np.ones(len(ells))
            if entry.is_dl:
                units = np.where(ells > 0, dl_factor(ells), np.nan)
            read = cache(partial(read_windows, ells=ells, is_dl=entry.is_dl))
            for i, (pair, component) in enumerate(zip(entry.pairs, entry.components, strict=True)):
                file = entry.windows[i] if entry.windows else None
                rows, window = start + np.arange(len(ells)), read(file) if file else None
                self.columns.append(TabulatedSpectrum(entry, pair, component, rows, window, file))
                parts.append([ells, values[i] / units, units])
                start += len(ells)
        self.ells, self.values, self.units = np.hstack(parts)
        self.tracers = {name: _BareTracer() for column in self.columns for name in column.pair}
        self._column_of = [column for column in self.columns for _ in column.rows]

    @property
    def title(self) -> str:
        return super().title if len(self.entries) == 1 else self.noun

    def says(self, problem: str) -> str:
        return f"data: {self.title} {problem}"

    def source_of(self, row: int) -> Source:
        return self._column_of[row].entry.source

    def tracer_types(self, name: str) -> set[str]:
        of_shear = (c for c in self.columns if c.component in ("EE", "EB", "BE", "BB"))
        return {"shear"} if any(name in column.pair for column in of_shear) else set(QUANTITIES)

    def spectra(self, types: Mapping[str, str]) -> Found:
        found: dict[Spectrum, TabulatedSpectrum] = {}
        left_out = defaultdict(list)
        for column in self.columns:
            if not set(column.pair) <= set(types):
                left_out[NOT_LISTED].append(column.label)
                continue
            spectrum = in_order(column.pair, _letters(column, types), types)
            first = found.setdefault(spectrum, column)
            if first is column:
                continue
            if spectrum.a != spectrum.b or {first.component, column.component} != {"EB", "BE"}:
                raise column.entry.source.error(
                    f"gives {spectrum.label} a second time; the order of a pair's tracers does not "
                    "matter. Check `pairs` and `component`, or join its rows in one table."
                )
            left_out["the same as EB"].append(column.label)
        return {s: c.rows[np.argsort(self.ells[c.rows])] for s, c in found.items()}, left_out

    def window(self, rows: Array, *, tag: str = "window_ind") -> Window | None:
        column = self._column_of[rows[0]]
        if tag != "window_ind" or not (column.window and column.window_source):
            return None
        weights = column.window.weights[rows - column.rows[0]]
        if not np.all(np.isfinite(weights)):
            raise column.window_source.error(
                "has windows that are not finite. Mend them, or cut those points."
            )
        return Window(column.window.ells, weights)

    def highest_window_ell(self, rows: Array) -> float:
        windows = (self._column_of[row].window for row in rows)
        return float(max((window.ells[-1] for window in windows if window), default=0))


def _letters(column: TabulatedSpectrum, types: Mapping[str, str]) -> str:
    """An E or a B for each shear of its pair."""
    count, component = sum(types[name] == "shear" for name in column.pair), column.component
    letters = component * count if len(component) == 1 else component.replace("0", "")
    if len(letters) != count or (component == "B" and not count):
        a, b = column.pair
        raise column.entry.source.error(
            f"is said to hold {column.label}, which tracers of the types {types[a]} and {types[b]} "
            "cannot have. Correct `component`, which may list one for each pair, or their `type`."
        )
    return letters
