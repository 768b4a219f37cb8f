"""Long tables in text files. Plain blocks go to pandas, and any other is read line by line."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ...common import Array
from ..files import Source
from ..tables.text import cells_of, number_in, parse_lines, plain_lines

_HEAD = 2000  # lines that show the layout
_SPACES = r"\s+"
_BLOCK = 2**24  # characters


class TextCatalog:
    def __init__(self, source: Source) -> None:
        self._source = source
        with source.lines() as file:
            head = plain_lines("".join(islice(file, _HEAD)))
        table, self._start = parse_lines(source, head, strict=False)
        self._is_number: Any = ~np.isnan(table.values).all(axis=0)
        self.names = table.names or [""] * table.values.shape[1]
        self._header = cells_of(" ".join(head[: self._start][-1:]))
        self.n_rows = source.path.stat().st_size * len(head) // len("\n".join(head))
        line = head[self._start]
        self._separator = next((mark for mark in ";|," if mark in line), _SPACES)
        if self._separator == "," and cells_of(line) == line.split():  # decimal commas
            self._separator = _SPACES
        self._decimal = "," if "," in line and self._separator != "," else "."

    def read(self, chosen: Sequence[int]) -> Iterator[list[Array]]:
        with self._source.lines() as file:
            number = len(list(islice(file, self._start)))
            while lines := file.readlines(_BLOCK):
                text = "".join(lines)
                yield self._quickly(text, chosen) or self._slowly(text, chosen, number)
                number += len(lines)

    def _quickly(self, text: str, chosen: Sequence[int]) -> list[Array] | None:
        import pandas as pd

        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            options = {"sep": self._separator, "decimal": self._decimal, "skipinitialspace": True}
            frame = pd.read_csv(io.StringIO(text), header=None, comment="#", **options)
            if frame.shape[1] == len(self.names) and not self._has_short_rows(text, frame):
                columns = [frame[i].to_numpy() for i in chosen]
                kinds = [column.dtype.kind in "fiu" for column in columns]
                return columns if np.array_equal(kinds, self._is_number[list(chosen)]) else None
        return None

    def _has_short_rows(self, text: str, frame: Any) -> bool:
        """pandas fills them up with NaN."""
        if not frame.iloc[:, -1].isna().any():
            return False
        if self._separator == _SPACES:
            return len(text.split()) != frame.size
        return text.count(self._separator) != frame.size - len(frame)

    def _slowly(self, text: str, chosen: Sequence[int], before: int) -> list[Array]:
        """Gaps and words in a column of numbers become NaN."""
        rows, width = [], len(self.names)
        for number, line in enumerate(plain_lines(text), before + 1):
            cells = cells_of(line)
            if not cells or cells == self._header:  # as in files that were joined
                continue
            if len(cells) < width and self._separator != _SPACES:
                cells += [""] * (line.count(self._separator) + 1 - len(cells))
            if len(cells) < width or any(cells[width:]):
                raise self._source.error(
                    f"has {len(cells)} values, not {width}, in line {number}: '{line.strip()}'. "
                    "Mend it, or start it with #."
                )
            rows.append([cells[i] for i in chosen])
        return [
            np.array([number_in(row[j]) for row in rows], float)
            if self._is_number[i]
            else np.array([row[j] for row in rows], str)
            for j, i in enumerate(chosen)
        ]
