"""Results kept between runs, under a digest of the function and the arguments that gave them.

The function stands at the top level of a module, so it sees nothing but its arguments. `key_of`
refuses any argument whose content it cannot see.

An entry is one .npz file, renamed into place when whole and checksummed when read. Any number of
runs can therefore share the folder without locks, and a damaged entry is simply made again.
"""

import dataclasses
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Self

import numpy as np
import platformdirs

from ..common import Array, digest, log
from ..parallel.workers import Workers
from .files import atomic_write

FORMAT = 12
"""Raise this whenever the layout of an entry, or any number that is cached, changes."""

_LIBRARIES = ("pyccl", "camb", "classy", "fast-pt")  # whose releases differ in their numbers
_WARNINGS = "warnings"
_ABANDONED = 86400  # seconds after which a partial file belongs to a killed run
_unwritable: set[Path] = set()

Arrays = dict[str, Array]


def cached(
    compute: Callable[..., Arrays],
    *arguments: Any,
    workers: Workers | None = None,
    announce: str = "",
    resumes: bool = False,
) -> Arrays:
    """`compute(*arguments)`, from the cache if it is there. Its warnings come with it.

    Args:
        compute: A function at the top level of a module.
        arguments: Values that `key_of` takes.
        workers: Those who make this call together; by default this process makes it alone.
        announce: Names the result in the log when it is found.
        resumes: Whether `compute` also takes `checkpoints`, in which to keep its progress.
    """
    workers = workers or Workers()
    entry = Entry.of(compute, *arguments)
    arrays, is_deaf = workers.once(entry.load), workers.agree(not log.isEnabledFor(logging.WARNING))
    # An entry that was made with the warnings turned off serves only such runs.
    if arrays is not None and (_WARNINGS in arrays or is_deaf):
        if announce:
            log.info("Read %s from the cache in %s.", announce, entry.root)
        for message in arrays.pop(_WARNINGS, ()):
            log.warning("%s", message)
        return arrays
    with collected_warnings() as messages:
        arrays = compute(*arguments, checkpoints=entry) if resumes else compute(*arguments)
    if workers.is_root:
        entry.save(arrays if is_deaf else arrays | {_WARNINGS: np.array(messages, str)})
    return arrays


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collects the warnings about a result; not those about the cache or the machine."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING and record.module not in ("cache", "forks", "workers"):
            messages.append(record.getMessage())
        return True

    log.addFilter(keep)
    try:
        yield messages
    finally:
        log.removeFilter(keep)


def key_of(value: Any) -> Any:
    """The content of a value, for `digest`.

    It may be plain, an array, a container, a function at the top level of a module, a frozen
    dataclass (less its fields with `compare=False`), or an object that states its `cache_key`.
    """
    if hasattr(value, "cache_key"):
        return type(value).__name__, key_of(value.cache_key)
    if value is None or isinstance(value, str | int | float | np.generic | np.ndarray):
        return value
    if isinstance(value, Mapping):
        return key_of(list(value.items()))
    if isinstance(value, list | tuple):
        return [key_of(item) for item in value]
    if dataclasses.is_dataclass(value) and vars(type(value))["__dataclass_params__"].frozen:
        fields = (field.name for field in dataclasses.fields(value) if field.compare)
        return type(value).__name__, [key_of(getattr(value, name)) for name in fields]
    if callable(value) and getattr(value, "__qualname__", "").isidentifier():
        return value.__module__, value.__qualname__
    raise TypeError(f"The cache cannot see the content of {value!r}.")


@cache
def _versions() -> list[str]:
    found = []
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return found


class Entry:
    """The place in the cache of one kind of result for one set of inputs."""

    def __init__(self, kind: str, *inputs: Any) -> None:
        root = os.environ.get("PCLCOV_CACHE") or platformdirs.user_cache_dir("cobaya_pclcov")
        self.root = Path(root).expanduser()
        self._stem = self.root / f"{kind}-{digest(FORMAT, _versions(), key_of(inputs))}"

    @classmethod
    def of(cls, compute: Callable[..., Any], *arguments: Any) -> Self:
        """That of a call. Its `parts` may hold those that begin with these arguments."""
        return cls(compute.__name__.strip("_"), compute, *arguments)

    def load(self) -> dict[str, Array] | None:
        return _load(self._stem.with_suffix(".npz"))

    def save(self, arrays: Mapping[str, Array]) -> None:
        self._save(self._stem.with_suffix(".npz"), arrays)
        shutil.rmtree(self._stem, ignore_errors=True)  # the checkpoints have served

    def parts(self) -> list[str]:
        """The names of the pieces that are stored for this entry."""
        return sorted(p.stem for p in self._stem.glob("*.npz") if not p.name.startswith("."))

    def part(self, name: str) -> dict[str, Array] | None:
        return _load(self._stem / f"{name}.npz")

    def save_part(self, name: str, arrays: Mapping[str, Any]) -> None:
        self._save(self._stem / f"{name}.npz", arrays)

    def get(self, name: str) -> Array | None:
        """A checkpoint on the way to this entry."""
        return (self.part(name) or {}).get("values")

    def __setitem__(self, name: str, values: Array) -> None:
        self.save_part(name, {"values": values})

    def _save(self, path: Path, arrays: Mapping[str, Any]) -> None:
        try:
            with atomic_write(path) as temporary:
                np.savez(temporary, **arrays)
        except OSError as error:
            if self.root not in _unwritable:
                _unwritable.add(self.root)
                log.warning(
                    "Cannot write to the cache in %s (%s), so the next run will compute again. "
                    "Set PCLCOV_CACHE to a writable folder.",
                    self.root,
                    error.strerror,
                )
        for partial in self.root.glob(".partial-*"):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED:
                    partial.unlink()


def _load(path: Path) -> dict[str, Array] | None:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except MemoryError:
        raise
    except Exception as error:  # damage shows as errors of many types
        log.warning("Ignoring the unreadable cache entry %s (%s).", path, error)
        return None
