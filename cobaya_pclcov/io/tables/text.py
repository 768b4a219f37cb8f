"""Tables in text files, with any separator, decimal mark and header."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common import Array, log
from ..files import Source

_COMMENT = re.compile(r"#|//|^\s*[%!]")
SPREADSHEET_ERROR = re.compile(
    r"#(?:N/[AD]\b|NV\b|[¡¿]?(?:DIV/0|VALUE|REF|NUM|NAME|NULL|SPILL|CALC|WERT|ZAHL|BEZUG|VALEUR"
    r"|NOMBRE|NOM|VALORE?)[!?])"
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_NUMBERED = re.compile(r"\W*(?:col(?:umn)?\W*)?\d+\W+(\S+)", re.IGNORECASE)  # "# 1 Z_LOW"


class Table(NamedTuple):
    values: Array
    """(rows, columns)."""
    names: list[str]
    notes: str = ""
    """The text above the rows."""
    place: str = ""
    """Where in its file it lies, if that holds several."""
    shape: tuple[int, ...] = ()
    """Of an array, without its axes of length 1. `values` joins all axes after the first."""


def parse_text(source: Source) -> Table:
    """Lines before the first row of numbers are titles or a header. Columns of words are NaN."""
    lines = plain_text(source.text()).splitlines()
    split = list(map(cells_of, lines))
    rows = [(i, cells, list(map(number_in, cells))) for i, cells in enumerate(split) if cells]
    if len(rows) > 1 and _numbers_the_columns(source, [cells for _, cells, _ in rows]):
        lines[rows.pop(0)[0]] = ""
    with_numbers = [(i, len(row), None not in row) for i, _, row in rows if set(row) != {None}]
    if not with_numbers:
        raise source.error("holds no rows of numbers.")
    width = Counter(size for _, size, _ in with_numbers).most_common(1)[0][0]
    start = next(i for i, size, is_clean in with_numbers if size == width or is_clean)
    rows = [row for row in rows if row[0] >= start]
    numeric = {j for _, _, row in rows for j, value in enumerate(row) if value is not None}
    for i, _, row in rows:
        if len(row) != width or any(row[j] is None for j in numeric if j < width):
            found = f"{len(row)} values, not {width}," if len(row) != width else "a gap or a word"
            raise source.error(
                f"has {found} in line {i + 1}: '{lines[i].strip()}'. Mend it, or start it with #."
            )
    marked = [
        c for _, cells, row in rows for c, v in zip(cells, row, strict=False) if v is not None
    ]
    if (comma := next((c for c in marked if "," in c), None)) and any("." in c for c in marked):
        raise source.error(f"has decimal points, and also '{comma}'. Use no thousands separator.")
    names = names_in(lines[:start], width)
    values = np.array([row for _, _, row in rows], float)
    return Table(values, names, " ".join(lines[:start]))


def _numbers_the_columns(source: Source, rows: Sequence[list[str]]) -> bool:
    """Whether the first is 0,1,2,…, as pandas heads an array; after a gap, if it has an index."""
    first, *others = rows
    numbers = first[1:] if first[0] == "" else first
    if numbers != list(map(str, range(len(numbers)))) or len(first) != len(others[0]):
        return False
    are_decimals = all(re.search("[.e]", row[0]) for row in others)
    if first in (["0"], ["0", "1"]) and are_decimals:  # it may be C_0 = 0, or b(0) = 1
        log.warning(
            source.says(
                f"begins with {','.join(first)}, which is read as a row. If that is the header "
                "that pandas gives an array, delete that line; if not, write 0.0 for the 0."
            )
        )
    return first[0] == "" or 2 < len(first) <= len(others)  # a wider table may lie on its side


def plain_text(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\x1a", "")


def cells_of(line: str) -> list[str]:
    return _split(_COMMENT.split(SPREADSHEET_ERROR.sub("error", line))[0])


def names_in(lines: Sequence[str], width: int) -> list[str]:
    """From one line per column, or else from the last line that has a word for each."""
    if numbered := numbered_names(lines, width):
        return numbered
    headers = [_split(without_remark(line).strip()) for line in lines]
    return next((h for h in headers[::-1] if len(h) == width and re.search(r"\w", "".join(h))), [])


def numbered_names(lines: Sequence[str], width: int) -> list[str]:
    """From one line per column; empty if there are not as many."""
    numbered = [match[1] for line in lines if (match := _NUMBERED.match(line))]
    return numbered if len(numbered) == width else []


def without_remark(line: str) -> str:
    """A header, less what marks it as a remark."""
    return re.sub(r"^\s*[#%!/][#%!/\s]*((columns?|cols)\s*:)?", "", line, flags=re.IGNORECASE)


def _split(line: str) -> list[str]:
    line = line.strip(" ")
    words = line.split()
    # A comma is a decimal mark only if something else separates the cells.
    decimal = len(words) > 1 and all(DECIMAL_COMMA.fullmatch(w) or "," not in w for w in words)
    for mark in ";|" if decimal else ";|,":
        if mark in line:
            words = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            break
    else:
        if "\t" in line.strip() and None in map(number_in, words):
            words = line.strip().split("\t")
    cells = [word.strip().strip("\"'").strip() for word in words]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number_in(cell: str) -> float | None:
    with suppress(ValueError):
        return float(cell)
    with suppress(ValueError):
        return float(_FORTRAN_EXPONENT.sub("e", cell.replace(",", ".", 1)))
    return None
