"""The options of a catalogue, or of its randoms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..common import log
from ..io.catalogs.columns import Column
from ..io.catalogs.expressions import names_within
from ..io.catalogs.formats import files_of_columns
from ..io.catalogs.joins import CatalogFile
from ..io.files import Source
from .sections import Files, Section, as_number, listed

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
_PARTNERS = {"dec": ("ra",), "e2": ("e1",)}
_NO_FACTOR = {
    "weight": "For equal weights, leave the option out.",
    "response": "To weigh by no response, write a constant one, such as 0 * Z + 1.",
}
CATALOG_KEYS = (*_OF_FILE, "join", "ra", "dec", "weight", "select", "angles", *OF_SHAPES)


class Range(NamedTuple):
    """From `low`, and below `high`."""

    low: float
    high: float


Value = float | str
"""A whole number that no float equals is an int."""


@dataclass(frozen=True)
class OneOf:
    values: tuple[Value, ...]


Condition = Range | OneOf | Value


def members(condition: OneOf | Value) -> tuple[Value, ...]:
    return condition.values if isinstance(condition, OneOf) else (condition,)


def exact_number(given: Any) -> float | None:
    """A finite number, also one in quotes, with all its digits if it is whole; otherwise None."""
    number = float(given) if isinstance(given, bool | np.bool_) else as_number(given)
    if number is not None and re.fullmatch(r"[-+]?\d+", str(given).strip()):
        return number if number == int(given) else int(given)
    return number


class NzColumn(NamedTuple):
    """The n(z) is the histogram of a column of the tracer's catalogue."""

    column: Column
    width: float
    response: Column | None = None
    """Weighs the rows in place of the catalogue's, and calibrates nothing."""


@dataclass(frozen=True)
class CatalogOptions:
    section: Section = field(compare=False)
    sources: list[Source]
    joins: list[list[CatalogFile]]
    """For each entry of `join`, the file that stands beside each of `sources`."""
    columns: dict[str, Column]
    """By the option that names each: ra, dec, and any of weight, e1 and e2."""
    select: dict[Column, Condition]
    angles: str | None
    subtract_mean: bool
    response: tuple[float | str, float | str]
    """Of e1 and of e2: a number, or a column whose mean it is."""

    @property
    def tables(self) -> list[list[CatalogFile]]:
        """Each of `sources`, with the files that are joined to it."""
        return list(map(list, zip(map(CatalogFile, self.sources), *self.joins, strict=True)))

    @property
    def frame(self) -> str:
        return self.stated_frame or "equatorial"

    @property
    def stated_frame(self) -> str | None:
        """By the option, or by names of columns that leave no doubt; otherwise None."""
        if self.sources[0].frame:
            return self.sources[0].frame
        ra, dec = self.columns["ra"], self.columns["dec"]
        frames = _frames_named([str(ra)], [str(dec)]) or _frames_named(_words(ra), _words(dec))
        return frames[0] if len(frames) == 1 else None


def _words(given: Column) -> list[str]:
    return [word for name in names_within(given) for word in str(name).split("/")]


def _frames_named(longitudes: Sequence[str], latitudes: Sequence[str]) -> list[str]:
    return [
        frame
        for frame, pairs in _STEMS_OF_FRAMES.items()
        if any(
            all(map(_is_named, names, stems))
            for names in product(longitudes, latitudes)
            for stems in pairs
        )
    ]


def _is_named(column: str, stem: str) -> bool:
    """As `shear/RA`, `RAJ2000` and `coord_ra` are by the stem `ra`."""
    letters = re.sub(r"[\W_]", "", column.rpartition("/")[2].lower())
    return re.fullmatch(_AFFIXES.format(stem), letters) is not None


def parse_catalog(tracer: Section, key: str, files: Files) -> CatalogOptions | None:
    if key not in tracer:
        return None
    if not isinstance(tracer.raw(key), Mapping):
        raise tracer.error(key, "name its columns too, as {file: ..., ra: RA, dec: DEC}.")
    section = tracer.section(key, CATALOG_KEYS)
    section.require("file", "ra", "dec")
    named = (name for name in ("ra", "dec", "weight", "e1", "e2") if name in section)
    select = section.section("select", None)
    columns = {name: _column(section.raw(name)) for name in named}
    for name, column in columns.items():
        _check_role(section, name, column, section)
    conditions = {_column(name): _condition(select, name) for name in select.names}
    response, nz = _response(section), tracer.raw("nz")
    used = [*columns.values(), *conditions, *(r for r in response if isinstance(r, str))]
    if key == "catalog" and isinstance(nz, Mapping) and "column" in nz and nz.get("file") is None:
        used += [_column(nz[name]) for name in ("column", "response") if nz.get(name) is not None]
    if key == "randoms" or "e1" in columns:
        used += [column for template in parse_template_columns(tracer) for column in template]
    file = {name: section.raw(name) for name in _OF_FILE}
    sources = files.sources(section.name, file, follow=partial(files_of_columns, wanted=used))
    return CatalogOptions(
        section=section,
        sources=sources,
        joins=_joins(section, files, used, len(sources)),
        columns=columns,
        select=conditions,
        angles=section.choice("angles", ("degrees", "radians")),
        subtract_mean=section.flag("subtract_mean"),
        response=response,
    )


def _check_role(section: Section, key: str, column: Column, catalog: Section) -> None:
    """That a column does not serve twice by mistake, and that a 1 is not meant as a factor."""
    may_be_factor = column == 1 and key in _NO_FACTOR
    for other in ("ra", "dec") if may_be_factor else _PARTNERS.get(key, ()):
        if other in catalog and _column(catalog.raw(other)) == column:
            remedy = _NO_FACTOR.get(key, "Give each its own.")
            number = "A bare number counts columns from 0. " if isinstance(column, int) else ""
            raise section.error(key, f"it is the same column as {other}. {number}{remedy}")
    if may_be_factor and isinstance(_column(catalog.raw("ra")), str):
        log.warning(
            "%s: 1 is read as column number 1, counted from 0, and not as a factor. %s If that "
            "column is meant, give its name.",
            section.full(key),
            _NO_FACTOR[key],
        )


def _joins(
    catalog: Section, files: Files, used: Sequence[Column], count: int
) -> list[list[CatalogFile]]:
    joins = []
    for entry in listed(catalog.raw("join")):
        parts = entry if isinstance(entry, Mapping) else {"file": entry}
        section = Section(catalog.full("join"), parts, ("file", "hdu", "rename"))
        section.require("file")
        names = section.section("rename", None)
        rename = tuple((_column(old), str(names.raw(old)).strip()) for old in names.names)
        follow = partial(files_of_columns, wanted=[*used, *dict(rename)], is_joined=True)
        file = {name: section.raw(name) for name in ("file", "hdu")}
        sources = files.sources(section.name, file, follow=follow)
        if len(sources) != count:
            raise catalog.error(
                "join",
                f"'{file['file']}' names {len(sources)} files, and `file` {count}. They pair up "
                "in the order of their names: give one for each.",
            )
        joins.append([CatalogFile(source, rename) for source in sources])
    return joins


def names_columns(template: Any) -> bool:
    """Whether an entry of `templates` does so, and names no file."""
    return isinstance(template, Mapping) and ("columns" in template or "file" not in template)


def parse_template_columns(tracer: Section) -> list[tuple[Column, ...]]:
    """The templates that are columns: of shapes, as (e1, e2), or of randoms."""
    catalog, templates = tracer.raw("catalog"), list[tuple[Column, ...]]()
    for entry in filter(names_columns, listed(tracer.raw("templates"))):
        section = Section(tracer.full("templates"), entry, ("columns",))
        section.require("columns")
        given = listed(section.raw("columns"))
        if isinstance(catalog, Mapping) and catalog.get("e1") is not None:
            found = [listed(x) for x in given] if given and listed(given[0])[1:] else [given]
            if any(len(pair) != 2 for pair in found):
                raise section.error("columns", "a template of shear is two, as [PSF_E1, PSF_E2].")
        elif "randoms" in tracer:
            found = [[column] for item in given for column in listed(item)]
        else:
            raise section.error(
                "columns",
                "they are those of a shear catalogue, or of a density's `randoms`, which show a "
                "template also where no galaxy is. This tracer has neither: give maps.",
            )
        templates += [tuple(map(_column, columns)) for columns in found]
    return templates


def parse_nz_column(tracer: Section) -> NzColumn:
    section = tracer.section("nz", NzColumn._fields)
    if "catalog" not in tracer:
        raise tracer.error("nz", "a column without a `file` needs a `catalog`. Give one of them.")
    section.require("column")
    response = _nz_response(section, tracer) if "response" in section else None
    width = section.number("width", 0.01, least=1e-4)
    return NzColumn(_column(section.raw("column")), width, response)


def _nz_response(nz: Section, tracer: Section) -> Column:
    given = nz.raw("response")
    column = _column(given)
    is_factor = isinstance(column, str) and exact_number(given) is not None
    if is_factor or isinstance(given, list | tuple | Mapping):
        raise nz.error(
            "response",
            f"expected one column, or arithmetic such as (R11 + R22) / 2, but found {given!r}. "
            + _NO_FACTOR["response"],
        )
    _check_role(nz, "response", column, tracer.section("catalog", CATALOG_KEYS))
    return column


def _column(given: Any) -> Column:
    name = str(given).strip()
    return int(name) if name.isdecimal() else name


def _condition(select: Section, name: str) -> Condition:
    given = select.raw(name)
    if isinstance(given, Mapping):
        parts = select.section(name, ("min", "max", "in"))
        if "in" in parts:
            parts.forbid(("min", "max"), "`in` already lists the values")
            return _one_of(parts)
        return _range(select, name, [parts.raw("min"), parts.raw("max")])
    if isinstance(given, list | tuple):
        return _range(select, name, given)
    number, word = exact_number(given), str(given).strip()
    if number is None:
        return word
    # A number such as "09" or "1.10" may be a name, and keeps its spelling.
    is_plain = not isinstance(given, str) or word in (str(number), str(int(number)))
    return number if is_plain else word


def _one_of(parts: Section) -> OneOf:
    given = parts.raw("in")
    values: set[Value] = set()
    for item in listed(given):
        value = item.strip() if isinstance(item, str) else exact_number(item)
        if value is None:
            raise parts.error("in", f"expected numbers or words, but found {item!r}.")
        values.add(value)
    if not values:
        raise parts.error("in", "the list is empty. Give the values to keep.")
    return OneOf(tuple(sorted(values, key=repr)))


def _range(select: Section, name: str, given: Sequence[Any]) -> Range:
    if len(given) == 2:
        low = -np.inf if given[0] is None else _end(given[0])
        high = np.inf if given[1] is None else _end(given[1])
        if low < high:
            return Range(low, high)
    raise select.error(
        name,
        f"expected a value or a range [low, high], but found {select.raw(name)!r}. "
        "Give several values as {in: [...]}.",
    )


def _end(given: Any) -> float:
    """NaN if it is no number."""
    if (number := exact_number(given)) is not None:
        return number
    try:
        return float(given)
    except (TypeError, ValueError):
        return np.nan


def _response(section: Section) -> tuple[float | str, float | str]:
    given = section.raw("response") if "response" in section else 1.0
    both = given if isinstance(given, list | tuple) else [given, given]
    if len(both) != 2:
        raise section.error("response", "expected a number or a column, or one for each of e1, e2.")
    first, second = (str(x).strip() if (n := as_number(x)) is None else n for x in both)
    return first, second
