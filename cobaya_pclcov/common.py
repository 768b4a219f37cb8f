"""What every layer shares: the array type, the input error, the log, digests and text tables."""

import dataclasses
import difflib
import hashlib
import logging
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

COMPACT_FROM = 12 * 4096**2
"""Masks of this many pixels are held and transformed in single precision."""

log = logging.getLogger("pclcov")


class InputError(ValueError):
    """Something the user can mend. The message names the input, the cause and the remedy."""


def near_miss(word: object, known: Iterable[str]) -> str:
    """A space and a sentence that offers the known name closest to `word`; empty if none is."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f" Did you mean '{names[close[0]]}'?" if close else ""


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to `word`, or else lists them all."""
    names = list(dict.fromkeys(known))
    return near_miss(word, names).strip() or f"Choose from: {', '.join(names)}."


def sentence(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def shortened(items: Iterable[str], width: int = 100) -> str:
    """A list for a message: as many as fit the `width`, but at least three, and a count of the
    rest. The debug log then has them all."""
    listed = list(items)
    count = max(3, sum(end <= width + 2 for end in accumulate(len(x) + 2 for x in listed)))
    if len(listed) <= count + 1:
        return ", ".join(listed)
    log.debug("In full: %s.", ", ".join(listed))
    return f"{', '.join(listed[:count])} and {len(listed) - count} more"


def warn_unused(unused: Iterable[tuple[str, str]]) -> None:
    """Name the options or parameters that do nothing, given with their reasons."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in unused:
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        verb = "has" if len(names) == 1 else "have"
        log.warning("%s %s no effect: %s.", shortened(names), verb, reason)


def digest(*parts: Any) -> str:
    """A hash of the content of arrays, dataclasses, containers and plain values."""
    state = hashlib.sha256()

    def feed(part: Any) -> None:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype.str}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).data)
        elif dataclasses.is_dataclass(part):
            feed({field.name: getattr(part, field.name) for field in dataclasses.fields(part)})
        elif isinstance(part, Mapping):
            feed(sorted(part.items(), key=lambda item: repr(item[0])))
        elif isinstance(part, list | tuple):
            state.update(f"[{len(part)}".encode())
            for item in part:
                feed(item)
        else:
            state.update(f"{part.item() if isinstance(part, np.generic) else part!r};".encode())

    feed(parts)
    return state.hexdigest()[:32]


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
