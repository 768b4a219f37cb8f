"""The angular power spectra in a SACC file, whichever way it names and orders them."""

import contextlib
import io
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...covariance.fields import Spectrum, Window
from ..extensions import open_fits
from ..files import Source
from . import sacc_names as names
from .stored import NOT_LISTED, Found, StoredSpectra, in_order
from .two_point import two_point_problem


def stack_windows(windows: Sequence[Window]) -> Window:
    """One below the other, on the union of their multipoles."""
    ells = np.unique(np.concatenate(list({id(w.ells): w.ells for w in windows}.values())))
    parts = [np.zeros((len(np.atleast_2d(w.weights)), len(ells))) for w in windows]
    for part, window in zip(parts, windows, strict=True):
        part[:, np.searchsorted(ells, window.ells)] = window.weights
    return Window(ells.astype(float), np.vstack(parts))


class _DataType(NamedTuple):
    """The tracer types that a data type may join, in either order, and its E and B letters."""

    first: set[str]
    second: set[str]
    letters: str


def _parse(data_type: str) -> _DataType | None:
    if short := re.fullmatch(r"cl_([0eb])([0eb])", data_type):
        kinds = [
            set(names.QUANTITIES) - {"shear"} if c == "0" else {"shear"} for c in short.groups()
        ]
        return _DataType(kinds[0], kinds[1], "".join(short.groups()).replace("0", "").upper())
    for (first, second), stem in names.LONG_NAMES.items():
        if long := re.fullmatch(stem + r"(?:_([eb]+))?", data_type):
            return _DataType({first}, {second}, (long[1] or "").upper())
    return None


class SaccFile(StoredSpectra):
    noun = "the SACC file"

    def __init__(self, source: Source) -> None:
        self.source = source
        self._sacc = _load(source)
        self.metadata = {key.lower(): value for key, value in self._sacc.metadata.items()}
        source.check_format(self.metadata.get(names.FORMAT_KEY, 0), names.FORMAT)
        self.has_beams_in_windows = bool(self.metadata.get(names.BEAMS_KEY))
        self.tracers = self._sacc.tracers
        self.has_covariance = self._sacc.covariance is not None
        self._points = self._sacc.data
        self.values = np.array([point.value for point in self._points], float)
        self.ells = np.array([point.tags.get("ell", np.nan) for point in self._points], float)
        self.units = np.ones(len(self.values))
        self._groups: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
        for row, point in enumerate(self._points):
            self._groups[point.data_type, tuple(map(str, point.tracers))].append(row)
        self._types = {data_type: _parse(data_type) for data_type, _ in self._groups}
        if not any(self._types.values()):
            raise source.error(
                "holds no angular power spectra of galaxy density or lensing, only "
                f"{', '.join(self._types) or 'tracers'}. This likelihood fits Cℓ alone: give it a "
                "file of harmonic-space data."
            )

    @property
    def modelled_tracers(self) -> list[str]:
        """Those that have a spectrum which can be fitted."""
        pairs = (pair for kind, pair in self._groups if self._types[kind])
        used = {name for pair in pairs if not any(map(self.lacks_model, pair)) for name in pair}
        return [name for name in self.tracers if name in used]

    def lacks_model(self, name: str) -> bool:
        return str(self.tracers[name].quantity).startswith(names.UNMODELLED)

    def tracer_types(self, name: str) -> set[str]:
        """What it may be: by its quantity or, for a `generic` one, by its spectra."""
        return set() if self.lacks_model(name) else self._possible_types[name]

    def stored_beam(self, name: str) -> bool:
        return not np.allclose(np.array(getattr(self.tracers[name], "beam", 1), float), 1)

    @cached_property
    def _possible_types(self) -> dict[str, set[str]]:
        by_quantity = {quantity: {kind} for kind, quantity in names.QUANTITIES.items()}
        possible = {}
        for name, tracer in self.tracers.items():
            unknown = set(names.QUANTITIES) - ({"cmb_lensing"} if hasattr(tracer, "nz") else set())
            possible[name] = by_quantity.get(tracer.quantity, unknown)
        for _ in range(3):  # what one spectrum settles may settle the next
            for data_type, pair in self._groups:
                if kind := self._types[data_type]:
                    for name, other in (pair, pair[::-1]):
                        allowed = set().union(
                            kind.first if possible[other] & kind.second else (),
                            kind.second if possible[other] & kind.first else (),
                        )
                        possible[name] = possible[name] & allowed or possible[name]
        return possible

    def spectra(self, types: Mapping[str, str]) -> Found:
        found: dict[Spectrum, list[int]] = defaultdict(list)
        left_out = defaultdict(list)
        for (data_type, pair), rows in self._groups.items():
            kind, label = self._types[data_type], f"{' × '.join(pair)} {data_type}"
            if kind is None:
                left_out["not a spectrum of galaxy density or lensing"].append(label)
            elif others := [name for name in pair if name not in types and self.lacks_model(name)]:
                left_out[f"there is no model of {self.tracers[others[0]].quantity}"].append(label)
            elif not set(pair) <= set(types):
                left_out[NOT_LISTED].append(label)
            elif pair[0] == pair[1] and kind.letters == "BE" and self._has_eb(pair):
                left_out["the same as EB"].append(label)
            else:
                found[self._spectrum(pair, kind, types, label)] += rows
        result = {}
        for spectrum, rows in found.items():
            result[spectrum] = np.array(rows)[np.argsort(self.ells[rows])]
            ells = self.ells[result[spectrum]]
            if np.isnan(ells).any() or np.any(np.diff(ells) == 0):
                raise self.source.error(
                    f"holds points of {spectrum.label} twice, or without an ℓ. Keep one of each."
                )
        return result, left_out

    def _has_eb(self, pair: tuple[str, ...]) -> bool:
        return any(p == pair and t.endswith("_eb") for t, p in self._groups)

    def _spectrum(
        self, pair: tuple[str, ...], kind: _DataType, types: Mapping[str, str], label: str
    ) -> Spectrum:
        a, b = pair
        if not any(types[x] in kind.first and types[y] in kind.second for x, y in ((a, b), (b, a))):
            raise self.source.error(
                f"holds {label}, which tracers of the types {types[a]} and {types[b]} cannot "
                "have. Correct `type` under `tracers`."
            )
        return in_order((a, b), kind.letters, types)

    def window(self, rows: Array, *, tag: str = "window_ind") -> Window | None:
        parts = [self._point_window(row, tag) for row in rows]
        if any(part is None for part in parts):
            return None
        window = stack_windows([part for part in parts if part is not None])
        if not np.all(np.isfinite(window.weights)):
            raise self.source.error("has windows that are not finite. Write it again.")
        return window

    def highest_window_ell(self, rows: Array) -> float:
        windows = {id(w): w for row in rows if (w := self._points[row].tags.get("window"))}
        ends = (np.max(w.values) if hasattr(w, "values") else w.max for w in windows.values())
        return float(max(ends, default=0))

    def _point_window(self, row: int, tag: str) -> Window | None:
        tags = self._points[row].tags
        window = tags.get("window")
        if window is None or (tag != "window_ind" and tag not in tags):
            return None
        if hasattr(window, "weight"):
            weight = np.asarray(window.weight)
            return Window(window.values, weight[:, int(tags[tag])] if weight.ndim == 2 else weight)
        # A top hat. Files differ on whether its upper end belongs to it.
        ells = np.arange(np.ceil(window.min), np.ceil(window.max))
        closed = np.append(ells, window.max)
        if not len(ells) or (window.max % 1 == 0 and self._ends_closed(row)):
            ells = closed
        weights = 1 / np.maximum(ells, 1) if "Log" in type(window).__name__ else np.ones(len(ells))
        return Window(ells, weights / weights.sum())

    def _ends_closed(self, row: int) -> bool:
        """Whether the top hats of this row's spectrum run like [2, 9], [10, 19], ..."""
        point = self._points[row]
        others = self._groups[point.data_type, tuple(map(str, point.tracers))]
        hats = [self._points[other].tags.get("window") for other in others]
        starts, ends = ({getattr(hat, end, np.nan) for hat in hats} for end in ("min", "max"))
        return not starts & ends and any(end + 1 in starts for end in ends)

    def covariance(self, rows: Array) -> Array:
        if not self.has_covariance:
            return super().covariance(rows)
        return np.array(self._sacc.covariance.dense, float)[np.ix_(rows, rows)]


def is_sacc(source: Source) -> bool:
    """Whether a file is SACC, and not a plain matrix or table."""
    if source.format() != "fits":
        return source.format() == "hdf5"
    with source.reading("FITS"), open_fits(source) as hdus:
        return any("SACCTYPE" in hdu.header for hdu in hdus)


def _load(source: Source) -> Any:
    import sacc

    kind = source.format()
    as_table = "For a table of ℓ and spectra, give data: [{file: ..., pairs: [[a, a], [a, b]]}]."
    if kind not in ("fits", "hdf5"):
        raise source.error(f"is neither FITS nor HDF5, so it is no SACC file. {as_table}")
    if not is_sacc(source):
        raise source.error(
            two_point_problem(source) or f"is a FITS file, but no SACC file. {as_table}"
        )
    source.warn_unused("a SACC file")
    # sacc goes by the name of a file, and prints notes on old layouts.
    with (
        source.reading("a SACC file"),
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        plain = Path(folder) / f"data.{kind}"
        with source.open() as content, plain.open("wb") as copy:
            shutil.copyfileobj(content, copy)
        return sacc.Sacc.load(str(plain))
