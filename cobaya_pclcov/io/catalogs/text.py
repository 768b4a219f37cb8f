"""Long tables in text files. Plain blocks go to pandas, and any other is read line by line."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice

import numpy as np

from ...common import Array
from ..files import Source
from ..tables.text import DECIMAL_COMMA, cells_of, plain_text
from .columns import ColumnReader
from .text_layout import NUMBER, SPACES, TextLayout, bare, find_layout

_HEAD = 2000  # lines that show the layout
_BLOCK = 2**24  # characters
_QUOTED = re.compile(r'"[^"\n]*"')


@contextmanager
def read_text(source: Source) -> Iterator[ColumnReader]:
    with source.lines() as file:
        head = [plain_text(line) for line in islice(file, _HEAD)]
    layout = find_layout(source, head)
    first_rows = [cells for cells in map(layout.cells, head[layout.start :]) if layout.fits(cells)]

    def read(chosen: Sequence[int], spelled: Collection[int]) -> Iterator[list[Array]]:
        if max(chosen) >= layout.least:
            raise source.error(f"has nothing in column {max(chosen)}. They are numbered from 0.")
        decimal = _decimal_mark(source, [row[i] for row in first_rows for i in chosen])
        with source.lines() as file:
            number = len(list(islice(file, layout.start)))
            while lines := file.readlines(_BLOCK):
                found, count = _quickly(layout, lines, chosen, spelled, decimal), len(lines)
                if found is None:
                    found, count = _slowly(source, layout, lines, file, chosen, number)
                number += count
                yield [_with_points(x) if decimal == "," else x for x in found]

    n_rows = source.path.stat().st_size * len(head) // len("".join(head))
    yield ColumnReader(layout.names, n_rows, read, is_counted=False)


def _decimal_mark(source: Source, cells: Sequence[str]) -> str:
    comma = next(filter(DECIMAL_COMMA.fullmatch, cells), None)
    if comma and any("." in cell and NUMBER.fullmatch(cell) for cell in cells):
        raise source.error(f"has decimal points, and also '{comma}'. Use no thousands separator.")
    return "," if comma else "."


def _with_points(values: Array) -> Array:
    if values.dtype != object:
        return values
    cells = [c.replace(",", ".") if DECIMAL_COMMA.fullmatch(c) else c for c in values]
    return np.array(cells, object)


def _quickly(
    layout: TextLayout,
    lines: list[str],
    chosen: Sequence[int],
    spelled: Collection[int],
    decimal: str,
) -> list[Array] | None:
    """None unless each line is a row, with numbers where they belong."""
    import pandas as pd

    text = "".join(lines)
    if not _is_plain(layout, text, lines):
        return None
    numeric = [i for i in chosen if i not in spelled]
    # From 3.1, pandas rounds correctly without being asked.
    is_old = np.lib.NumpyVersion(pd.__version__) < "3.1.0"
    exact = {"float_precision": "round_trip"} if is_old else {}
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if layout.separator == SPACES else layout.separator,
            decimal=decimal,
            header=None,
            usecols=chosen,
            dtype={i: float if i in numeric else object for i in chosen},
            keep_default_na=False,
            na_values={i: ["", "nan", "NaN"] for i in numeric},
            skipinitialspace=True,
            **exact,
        )
    except ValueError:
        return None
    if len(frame) != len(lines) or frame[numeric].isna().all(axis=1).any():  # an empty row
        return None
    return [
        frame[i].to_numpy() if i in numeric else np.array(_cleaned(frame[i].tolist()), object)
        for i in chosen
    ]


def _cleaned(cells: list[str]) -> list[str]:
    if re.search(r"[^!#-&(-~]", "".join(cells)):  # spaces, quotes, or beyond ASCII
        return [bare(plain_text(cell)) for cell in cells]
    return cells


def _is_plain(layout: TextLayout, text: str, lines: list[str]) -> bool:
    """Whether it has no remarks, and no row of another length, which pandas would let pass."""
    if "#" in text or "//" in text:
        return False
    if ("%" in text or "!" in text) and re.search(r"^\s*[%!]", text, re.MULTILINE):
        return False
    if '"' in text:
        lines = [_QUOTED.sub("x", line) for line in lines]
        if any('"' in line for line in lines):
            return False
    if layout.separator == SPACES:
        widths = {len(line.split()) for line in lines}
    else:
        widths = {line.count(layout.separator) + 1 for line in lines}
    return widths == {len(layout.names)}


def _slowly(
    source: Source,
    layout: TextLayout,
    lines: list[str],
    rest: Iterator[str],
    chosen: Sequence[int],
    before: int,
) -> tuple[list[Array], int]:
    """The cells, and the number of lines read: a cell in quotes may run on into the `rest`."""
    rows, count, stream = [], 0, map(plain_text, chain(lines, rest))
    while count < len(lines):
        line, count = next(stream), count + 1
        cells, number = layout.cells(line), before + count
        while cells and _has_open_quote(line, layout.separator):
            more, count = next(stream, None), count + 1
            if more is None or _is_row(layout, more):
                raise source.error(f"has a quote that is not closed in line {number}. Mend it.")
            line = f"{line.rstrip()} {more}"
            cells = layout.cells(line)
        if not any(cells) or cells[: layout.least] == layout.names[: layout.least]:
            continue  # files that were joined repeat the header
        if not layout.fits(cells) and layout.separator not in line:
            cells = cells_of(line)
        if not layout.fits(cells):
            raise source.error(
                f"has {len(cells)} values, not {layout.least}, in line {number}: "
                f"'{line.strip()}'. Mend it, or start it with #."
            )
        rows.append([cells[i] for i in chosen])
    return list(np.array(rows, object).reshape(-1, len(chosen)).T), count


def _is_row(layout: TextLayout, line: str) -> bool:
    cells = layout.cells(line)
    return layout.fits(cells) and not _ends_quote(line) and any(map(NUMBER.fullmatch, cells))


def _ends_quote(line: str) -> bool:
    return line.count('"') % 2 == 1 and re.match(r'[^"]*[^\s,;|"]"', line) is not None


def _has_open_quote(line: str, separator: str) -> bool:
    if separator == SPACES or line.count('"') % 2 == 0:
        return False
    mark = re.escape(separator)
    return re.search(rf'(^|{mark}) *"([^"]|"")*$', _QUOTED.sub("x", line)) is not None
