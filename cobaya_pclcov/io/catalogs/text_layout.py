"""How a long text is laid out, as its first lines show: the separator, header and first row."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..files import Source
from ..tables.text import SPREADSHEET_ERROR, names_in, numbered_names, without_remark

SPACES = " "
"""The separator that stands for any run of spaces and tabs."""

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\d*[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_HASH = rf"(?!{SPREADSHEET_ERROR.pattern})#"
_REMARK = re.compile(rf'\s*("?{_HASH}|//|[%!])')
_LATE_REMARK = re.compile(rf"(?<=[\s\d])({_HASH}|//)")
_SPACED_REMARK = re.compile(rf"\s({_HASH}|//)")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_TRIAL = 200  # lines that choose the separator


@dataclass(frozen=True)
class TextLayout:
    separator: str
    names: list[str]
    """Empty strings, if there is no header."""
    least: int
    """The cells that a row needs. Any others come from a separator at the end of each line."""
    start: int
    """The lines above the first row."""
    is_regular: bool
    """Whether the first rows all have as many cells."""

    def cells(self, line: str) -> list[str]:
        """Empty for a remark. A # within a row begins one only if the row is whole without it."""
        if _REMARK.match(line):
            return []
        if "#" in line or "//" in line:
            for mark in _LATE_REMARK.finditer(line):
                before = split(line[: mark.start()], self.separator)
                is_apart = line[mark.start() - 1].isspace() or NUMBER.fullmatch(before[-1])
                if is_apart and len(before) >= self.least:
                    return before
        return split(line, self.separator)

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= self.least and not any(cells[len(self.names) :])


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split() if separator == SPACES else line.split(separator)
    elif separator == SPACES:
        cells = [quoted or word for quoted, word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [bare(cell) for cell in cells]


def bare(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


def find_layout(source: Source, head: Sequence[str]) -> TextLayout:
    """The separator is the one that leaves most of the text as numbers."""
    trial = [line for line in head if not _REMARK.match(line) and re.search(r"\d", line)][-_TRIAL:]
    digits = {
        separator: sum(len(cell) for line in trial for cell in _numbers(split(line, separator)))
        for separator in (";", "|", SPACES, ",", "\t")
    }
    best = max(digits, key=digits.__getitem__)
    if not digits[best]:
        raise source.error("holds no rows of numbers.")
    layout = _layout(head, best)
    if best != SPACES or not digits["\t"]:
        return layout
    # Tabs may only align the columns. If they separate them, a cell can be empty or hold spaces.
    by_tabs = _layout(head, "\t")
    if not by_tabs.is_regular:
        return layout
    is_whole = layout.is_regular and (any(layout.names) or not any(by_tabs.names))
    return layout if is_whole and layout.least != by_tabs.least else by_tabs


def _numbers(cells: Sequence[str]) -> list[str]:
    return list(filter(NUMBER.fullmatch, cells))


def _filled(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _layout(head: Sequence[str], separator: str) -> TextLayout:
    rows = {}
    for i, line in enumerate(head):
        cells = split(line, separator)
        if remark := _SPACED_REMARK.search(line):
            before = split(line[: remark.start()], separator)
            if (separator == SPACES and '"' not in line) or _numbers(before[-1:]):
                cells = before
        has_values = _numbers(cells) or any(map(SPREADSHEET_ERROR.fullmatch, cells))
        if has_values and not _REMARK.match(line):
            rows[i] = cells
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    whole = {i: cells for i, cells in rows.items() if len(cells) == width}
    counts = {i: len(_numbers(cells)) for i, cells in whole.items()}
    usual = sorted(counts.values())[len(counts) // 2]
    # A title or a header may hold a number too.
    surely = next(i for i, count in counts.items() if 2 * count > usual)
    least = max(_filled(cells) for i, cells in whole.items() if i >= surely)
    above, names = _header(head[:surely], separator, least, width)
    start = next(
        i
        for i, cells in rows.items()
        if i >= above and (len(cells) == width or 2 * len(_numbers(cells)) > _filled(cells))
    )
    least = max(least, _filled(names))
    is_regular = all(i in whole for i in rows if i >= start)
    return TextLayout(separator, [*names, *[""] * width][:width], least, start, is_regular)


def _header(lines: Sequence[str], separator: str, least: int, width: int) -> tuple[int, list[str]]:
    """The line after it, and its names. Of several, the last that has most distinct words."""
    if numbered := numbered_names(lines, least):
        return 0, numbered
    found = []
    for i, line in enumerate(lines):
        cells = split(without_remark(line), separator)
        words = {cell for cell in cells if re.search(r"\w", cell) and not NUMBER.fullmatch(cell)}
        if len(cells) >= least and _filled(cells) <= width and 2 * len(words) > _filled(cells):
            found.append((len(words), i + 1, cells))
    if not found:
        return 0, names_in(lines, least)  # it may have another separator than the rows
    _, after, names = max(found)
    return after, names
