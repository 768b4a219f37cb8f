"""Keeping the log short. Whatever is left out of it is logged at the debug level."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .common import log, shortened

_FEW = 3  # lines of one topic, which are logged as they are
_PAUSE = 30.0  # seconds
_held: list[dict[str, dict[str, str]]] = []


def note(topic: str, item: str, line: str) -> None:
    """Log the `line`. Within `gathered`, many of a `topic` become one that lists their items."""
    if _held:
        _held[-1].setdefault(topic, {})[line] = item
    else:
        log.info("%s", line)


@contextmanager
def gathered() -> Iterator[None]:
    """Hold back the notes until the end, or an error."""
    _held.append({})
    try:
        yield
    finally:
        for topic, items in _held.pop().items():
            is_many = len(items) > _FEW
            for line in items:
                (log.debug if is_many else log.info)("%s", line)
            if is_many:
                log.info("%s: %s.", topic, shortened(items.values(), 120))


class Stages:
    """Lines on a long job, of which the log shows one every half minute."""

    def __init__(self) -> None:
        self._shown = time.monotonic()

    def __call__(self, message: str, *values: object) -> None:
        if is_due := time.monotonic() - self._shown > _PAUSE:
            self._shown = time.monotonic()
        (log.info if is_due else log.debug)(message, *values)


@contextmanager
def with_detail() -> Iterator[None]:
    """Show our debug lines, and not those of Cobaya and the libraries. They pass as information,
    since Cobaya sets the level of its handler anew for every model."""

    def promote(record: logging.LogRecord) -> bool:
        record.levelno = max(record.levelno, logging.INFO)
        return True

    level = log.level
    log.setLevel(logging.DEBUG)
    log.addFilter(promote)
    try:
        yield
    finally:
        log.removeFilter(promote)
        log.setLevel(level)
