"""Keeping the log short. Whatever is left out of it is logged at the debug level."""

import logging
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

from .common import log, shortened

_FEW = 3  # lines of one topic, which are logged as they are
_PAUSE = 30.0  # seconds
_FIELD = re.compile(r"%%|%[^a-zA-Z%]*[a-zA-Z]")
_held: list[dict[str, dict[str, str]]] = []


def note(topic: str, item: str, line: str) -> None:
    """Log the `line`. Within `gathered`, many of a `topic` become one that lists their items."""
    if _held:
        _held[-1].setdefault(topic, {})[line] = item
    else:
        log.info("%s", line)


@contextmanager
def gathered() -> Iterator[None]:
    """Hold back the notes until the end, or an error, and merge the warnings."""
    _held.append({})
    try:
        with merged_warnings():
            yield
    finally:
        for topic, items in _held.pop().items():
            is_many = len(items) > _FEW
            for line in items:
                (log.debug if is_many else log.info)("%s", line)
            if is_many:
                log.info("%s: %s.", topic, shortened(items.values(), 120))


@contextmanager
def merged_warnings() -> Iterator[None]:
    """Many warnings that differ only in names and numbers become one, unless debugging.

    Warnings wait for our next other line, or the end. The filters of the log see each at once.
    """
    if not log.propagate or log.isEnabledFor(logging.DEBUG):
        yield
        return
    merger = _Merger()
    log.addHandler(merger)
    log.propagate = False
    try:
        yield
    finally:
        log.propagate = True
        log.removeHandler(merger)
        merger.flush()


class _Merger(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._process = os.getpid()
        self._waiting: dict[object, list[logging.LogRecord]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        is_ours = os.getpid() == self._process  # a fork never reaches the end
        if is_ours and record.levelno == logging.WARNING:
            phrases = [str(value) for value in record.args or () if " " in str(value)]
            self._waiting.setdefault((str(record.msg), *phrases), []).append(record)
        else:
            self.flush()
            logging.root.handle(record)

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for records in waiting.values() if os.getpid() == self._process else ():
            is_many = len(records) > _FEW and isinstance(records[0].args, tuple)
            for record in [_as_one(records)] if is_many and records[0].args else records:
                logging.root.handle(record)


def _as_one(records: Sequence[logging.LogRecord]) -> logging.LogRecord:
    """Where their values differ, it has a list of the names or the range of the numbers."""
    columns: Iterator[Any] = zip(*(record.args or () for record in records), strict=True)

    def fill(match: re.Match[str]) -> str:
        if (field := match.group()) == "%%":
            return "%"
        values = next(columns)
        texts = dict.fromkeys(field % (value,) for value in values)
        if len(texts) == 1:
            return next(iter(texts))
        if all(isinstance(value, Real) and value == value for value in values):  # NaN has no order
            return f"{field % min(values)} to {field % max(values)}"
        return f"{{{shortened(texts, 120)}}}"

    message = _FIELD.sub(fill, str(records[0].msg))
    return logging.makeLogRecord(vars(records[0]) | {"msg": message, "args": ()})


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
