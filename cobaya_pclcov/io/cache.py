"""Results kept between runs, under a digest of everything that they depend on.

An entry is one .npz file, renamed into place when whole and checksummed when read. Any number of
runs can therefore share the folder without locks, and a damaged entry is simply made again.
"""

import os
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from ..common import Array, digest, log
from ..parallel.workers import Workers
from .files import atomic_write

FORMAT = 6
"""Raise this whenever the layout of an entry, or any number that is cached, changes."""

_ABANDONED = 86400  # seconds after which a partial file belongs to a killed run
_unwritable: set[Path] = set()


class Entry:
    """The place in the cache of one kind of result for one set of inputs."""

    def __init__(self, kind: str, *inputs: Any) -> None:
        root = os.environ.get("PCLCOV_CACHE") or platformdirs.user_cache_dir("cobaya_pclcov")
        self._root = Path(root).expanduser()
        self._stem = self._root / f"{kind}-{digest(FORMAT, inputs)}"

    def load(self) -> dict[str, Array] | None:
        return _load(self._stem.with_suffix(".npz"))

    def save(self, arrays: Mapping[str, Array]) -> None:
        self._save(self._stem.with_suffix(".npz"), arrays)
        shutil.rmtree(self._stem, ignore_errors=True)  # the checkpoints have served

    def fetch(
        self, compute: Callable[[], dict[str, Array]], workers: Workers, *, announce: str = ""
    ) -> dict[str, Array]:
        """Load the entry, or else have all workers call `compute` and store its result.

        `announce` names the result in the log when it is found.
        """
        arrays = workers.once(self.load)
        if arrays is None:
            arrays = compute()
            if workers.is_root:
                self.save(arrays)
        elif announce:
            log.info("Read %s from the cache in %s.", announce, self._root)
        return arrays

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
            if self._root not in _unwritable:
                _unwritable.add(self._root)
                log.warning(
                    "Cannot write to the cache in %s (%s), so the next run will compute again. "
                    "Set PCLCOV_CACHE to a writable folder.",
                    self._root,
                    error.strerror,
                )
        for partial in self._root.glob(".partial-*"):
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
