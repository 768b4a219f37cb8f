"""Keeping large arrays in temporary files, once those in memory have used up their share."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..common import Array, InputError
from ..parallel.resources import machine_memory, physical_memory

_MOST = 1.5 * 2**30  # bytes
_PIECE = 2**26  # bytes that are read at once: macOS refuses 2 GB


def has_ample_room() -> bool:
    """For files that only save time. A folder that lies in memory has less than this."""
    try:
        return shutil.disk_usage(tempfile.gettempdir()).free > physical_memory()
    except OSError:
        return False


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The temporary files of masks and catalogues do not fit in "
            f"{tempfile.tempdir or 'any folder'} ({error}). Set TMPDIR to a folder with more room."
        ) from error


class OnDisk:
    """A one-dimensional array that is read by slices. Its file has no name, and goes with it."""

    def __init__(self, values: Array) -> None:
        with _writing():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._type = values.dtype
        self.append(values)

    def append(self, values: Array) -> None:
        """Not by `tofile`, which says nothing if the disk has no room for its last few bytes."""
        octets = np.ascontiguousarray(values, self._type).view(np.uint8)
        with _writing():
            while len(octets):
                octets = octets[self._file.write(octets.data) :]

    def __getitem__(self, part: slice) -> Array:
        """It moves no position in the file, which threads and forks would share."""
        found = np.empty(part.stop - part.start, self._type)
        octets, start, done = found.view(np.uint8), part.start * self._type.itemsize, 0
        while count := self._read(octets[done:][:_PIECE], start + done):
            done += count
        return found[: done // self._type.itemsize]

    def _read(self, octets: Array, start: int) -> int:
        if hasattr(os, "preadv"):  # which needs no copy, but which older macOS lacks
            return os.preadv(self._file.fileno(), [octets.data], start)
        piece = os.pread(self._file.fileno(), len(octets), start)
        octets[: len(piece)] = np.frombuffer(piece, np.uint8)
        return len(piece)


class Spill:
    def __init__(self) -> None:
        self._room = min(_MOST, machine_memory() / 8)

    def __call__(self, values: Array) -> Array | OnDisk:
        self._room -= values.nbytes
        return values if self._room >= 0 or values.ndim > 1 else OnDisk(values)
