"""Typed access to nested options, with errors that give the full name of the option."""

import glob
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..common import InputError, near_miss, suggestion
from ..io.files import PARTS, FileDigests, Source, parquet_files
from ..io.frames import FRAMES
from ..io.hdf5_links import points_elsewhere
from ..io.maps.hdf5 import files_of_maps

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Section:
    """A dictionary of options that may hold only the `known` keys. A null counts as absent."""

    def __init__(self, name: str, given: Any, known: Iterable[str] | None) -> None:
        self.name = name
        if given is not None and not isinstance(given, Mapping):
            example = f", such as {{{next(iter(known))}: ...}}" if known else ""
            raise InputError(f"{name}: expected a dictionary{example}, but found {given!r}.")
        self._given = {str(key): value for key, value in (given or {}).items() if value is not None}
        if known is None:
            return
        for key in map(str, given or ()):
            if key not in known:
                hint = "Put a space after the colon." if ":" in key else suggestion(key, known)
                raise InputError(f"{self.full(key)}: unknown option. {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self._given

    @property
    def names(self) -> list[str]:
        return list(self._given)

    def raw(self, key: str) -> Any:
        return self._given.get(key)

    def full(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.full(key)}: {problem}")

    def section(self, key: str, known: Iterable[str] | None) -> "Section":
        return Section(self.full(key), self.raw(key), known)

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self:
                raise self.error(key, f"this option is missing. Give {' and '.join(keys)}.")

    def forbid(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if key in self:
                raise self.error(key, f"{reason}. Remove it.")

    def is_number(self, key: str) -> bool:
        return as_number(self.raw(key)) is not None

    def is_flag(self, key: str) -> bool:
        return str(self.raw(key)).strip().lower() in _WORDS

    def number(
        self, key: str, default: Any = None, *, least: float = -math.inf, above: float = -math.inf
    ) -> Any:
        if key not in self:
            return default
        value = as_number(self.raw(key))
        if value is None:
            raise self.error(key, f"expected a number, but found {self.raw(key)!r}.")
        if value < least or value <= above:
            bound = f"at least {least:g}" if value < least else f"above {above:g}"
            raise self.error(key, f"{value:g} is too low. It must be {bound}.")
        return value

    def integer(self, key: str, default: Any = None, *, least: int = 0) -> Any:
        value = self.number(key, least=least)
        if value is not None and value % 1:
            raise self.error(key, f"expected a whole number, but found {value:g}.")
        return default if value is None else int(value)

    def flag(self, key: str) -> bool:
        value = _WORDS.get(str(self._given.get(key, False)).strip().lower())
        if value is None:
            raise self.error(key, f"expected true or false, but found {self.raw(key)!r}.")
        return value

    def choice(self, key: str, choices: Sequence[str], default: Any = None) -> Any:
        if key not in self:
            return default
        value = str(self.raw(key)).strip().lower()
        if value not in choices:
            raise self.error(key, f"unknown value '{self.raw(key)}'. {suggestion(value, choices)}")
        return value


def listed(value: Any) -> list[Any]:
    """An option that takes a list also takes its one item."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def as_number(value: Any) -> float | None:
    """A finite number, also one in quotes; otherwise None."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def as_pair(option: str, given: Any) -> tuple[str, str]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{option}: expected two tracers, such as [g1, s1], but found {given!r}.")
    return str(given[0]), str(given[1])


class Files:
    """Resolves the files that options name, and keeps a list of them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: list[Path] = []
        self.digests = FileDigests()
        self._points_elsewhere = cache(points_elsewhere)

    def resolve(self, name: Any) -> Path:
        return self.folder / Path(str(name).strip()).expanduser()

    def source(self, option: str, given: Any) -> Source:
        (source,) = self.sources(option, given, patterns=False)
        return source

    def number_or_source(
        self, section: Section, key: str, *, least: float = -math.inf
    ) -> Source | float | None:
        if key in section and not section.is_number(key):
            return self.source(section.full(key), section.raw(key))
        return section.number(key, least=least)

    def sources(
        self,
        option: str,
        given: Any,
        *,
        patterns: bool = True,
        follow: Callable[[Source], list[Path]] = files_of_maps,
    ) -> list[Source]:
        """A name, or {file, column, ...}. A pattern such as `dust_*.fits` gives several.

        `follow` gives the other files in which an HDF5 file keeps what is read.
        """
        if not isinstance(given, Mapping):
            given = {"file": given}
        section = Section(option, given, ("file", *PARTS))
        section.require("file")
        if not isinstance(given["file"], str | Path):
            raise InputError(f"{option}: expected a file name, but found {given['file']!r}.")
        path = self.resolve(given["file"])
        paths = [path] if path.exists() else []
        if patterns and not paths:
            paths = sorted(map(Path, glob.glob(str(path))))
        if not paths:
            beside = [p.name for p in path.parent.glob("*")]
            raise InputError(
                f"{option}: there is no file '{path}'.{near_miss(path.name, beside)}"
                " Names are relative to the option `path`, or else to the working directory."
            )
        # Other folders are simulation sets, which grow.
        self.paths += [p for p in paths if p.is_file() or (p.is_dir() and parquet_files(p))]
        parts: dict[str, Any] = {
            key: section.integer(key) if section.is_number(key) else str(given[key]).strip()
            for key in ("column", "x_column", "hdu")
            if key in section
        }
        parts["ordering"] = section.choice("ordering", ("ring", "nested", "nest"))
        parts["x_at"] = section.choice("x_at", ("centre", "center", "lower", "upper"))
        parts["frame"] = section.choice("frame", FRAMES)
        parts["nside"] = section.integer("nside", least=1)
        sources = []
        for path in paths:
            source = Source(option, path, digests=self.digests, **parts)
            if self._points_elsewhere(path):
                with source.reading("HDF5"):
                    source = replace(source, linked=tuple(follow(source)))
            self.paths += source.linked
            sources.append(source)
        return sources
