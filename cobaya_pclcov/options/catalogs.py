"""The options of a catalogue, or of its randoms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..io.catalogs.formats import Column
from ..io.files import Source
from .sections import Files, Section, as_number

_FRAME_OF_COLUMNS = {
    ("glon", "glat"): "galactic",
    ("l", "b"): "galactic",
    ("elon", "elat"): "ecliptic",
}
_STEMS_OF_FRAMES = {
    "equatorial": [
        ("ra", "dec"),
        ("ra", "de"),
        ("alpha", "delta"),
        ("alphawin", "deltawin"),
        ("rightascension", "declination"),
    ],
    "galactic": [("glon", "glat"), ("l", "b"), ("lii", "bii")],
    "ecliptic": [("elon", "elat")],
}
_AFFIXES = r"(coord|target)?{}(j2000|2000|icrs|deg|rad|gal|obs|true)*"
_OF_FILE = ("file", "hdu", "frame")
OF_SHAPES = ("e1", "e2", "subtract_mean", "response")
CATALOG_KEYS = (*_OF_FILE, "ra", "dec", "weight", "select", "angles", *OF_SHAPES)


class Range(NamedTuple):
    """From `low`, and below `high`."""

    low: float
    high: float


class NzColumn(NamedTuple):
    """The n(z) is the histogram of a column of the tracer's catalogue."""

    column: Column
    width: float


@dataclass(frozen=True)
class CatalogOptions:
    section: Section = field(compare=False)
    sources: list[Source]
    columns: dict[str, Column]
    """By the option that names each: ra, dec, and any of weight, e1 and e2."""
    select: dict[Column, Range | float | str]
    angles: str | None
    subtract_mean: bool
    response: tuple[float | str, float | str]
    """Of e1 and of e2: a number, or a column whose mean it is."""

    @property
    def frame(self) -> str:
        names = str(self.columns["ra"]).lower(), str(self.columns["dec"]).lower()
        return self.sources[0].frame or _FRAME_OF_COLUMNS.get(names, "equatorial")

    @property
    def stated_frame(self) -> str | None:
        """By the option, or by names of columns that leave no doubt; otherwise None."""
        if self.sources[0].frame:
            return self.sources[0].frame
        names = str(self.columns["ra"]), str(self.columns["dec"])
        for frame, pairs in _STEMS_OF_FRAMES.items():
            if any(all(map(_is_named, names, stems)) for stems in pairs):
                return frame
        return None

    def may_share_rows_with(self, other: "CatalogOptions") -> bool:
        if {(s.path, s.hdu) for s in self.sources}.isdisjoint(
            (s.path, s.hdu) for s in other.sources
        ):
            return False
        if self.columns["ra"] != other.columns["ra"]:
            return False
        shared = self.select.keys() & other.select.keys()
        return all(_overlap(self.select[column], other.select[column]) for column in shared)


def _is_named(column: str, stem: str) -> bool:
    """As `shear/RA`, `RAJ2000` and `coord_ra` are by the stem `ra`."""
    letters = re.sub(r"[\W_]", "", column.rpartition("/")[2].lower())
    return re.fullmatch(_AFFIXES.format(stem), letters) is not None


def _overlap(one: Range | float | str, other: Range | float | str) -> bool:
    if isinstance(one, Range) and isinstance(other, Range):
        return max(one.low, other.low) < min(one.high, other.high)
    if isinstance(other, Range):
        return _overlap(other, one)
    if isinstance(one, Range):
        return not isinstance(other, str) and one.low <= other < one.high
    return one == other


def parse_catalog(tracer: Section, key: str, files: Files) -> CatalogOptions | None:
    if key not in tracer:
        return None
    if not isinstance(tracer.raw(key), Mapping):
        raise tracer.error(key, "name its columns too, as {file: ..., ra: RA, dec: DEC}.")
    section = tracer.section(key, CATALOG_KEYS)
    section.require("file", "ra", "dec")
    named = (name for name in ("ra", "dec", "weight", "e1", "e2") if name in section)
    select = section.section("select", None)
    return CatalogOptions(
        section=section,
        sources=files.sources(section.name, {name: section.raw(name) for name in _OF_FILE}),
        columns={name: _column(section.raw(name)) for name in named},
        select={_column(name): _condition(select, name) for name in select.names},
        angles=section.choice("angles", ("degrees", "radians")),
        subtract_mean=section.flag("subtract_mean"),
        response=_response(section),
    )


def parse_nz_column(tracer: Section) -> NzColumn:
    section = tracer.section("nz", NzColumn._fields)
    if "catalog" not in tracer:
        raise tracer.error("nz", "a column without a `file` needs a `catalog`. Give one of them.")
    return NzColumn(_column(section.raw("column")), section.number("width", 0.01, least=1e-4))


def _column(given: Any) -> Column:
    name = str(given).strip()
    return int(name) if name.isdigit() else name


def _condition(select: Section, name: str) -> Range | float | str:
    given = select.raw(name)
    if isinstance(given, Mapping):
        ends = select.section(name, ("min", "max"))
        given = [ends.number("min"), ends.number("max")]
    if not isinstance(given, list | tuple):
        number = float(given) if isinstance(given, bool) else as_number(given)
        return str(given).strip() if number is None else number
    try:
        low, high = (
            default if end is None else float(end)
            for end, default in zip(given, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise select.error(name, f"expected a value or a range [low, high], but found {given!r}.")
    return Range(low, high)


def _response(section: Section) -> tuple[float | str, float | str]:
    given = section.raw("response") if "response" in section else 1.0
    both = given if isinstance(given, list | tuple) else [given, given]
    if len(both) != 2:
        raise section.error("response", "expected a number or a column, or one for each of e1, e2.")
    first, second = (str(x).strip() if (n := as_number(x)) is None else n for x in both)
    return first, second
