"""Keeping large arrays in temporary files, once those in memory have used up their share."""

import os
import shutil
import tempfile

import numpy as np

from ..common import Array, InputError
from ..parallel.resources import machine_memory, physical_memory

_MOST = 1.5 * 2**30  # bytes


def has_ample_room() -> bool:
    """For files that only save time. A folder that lies in memory has less than this."""
    return shutil.disk_usage(tempfile.gettempdir()).free > physical_memory()


class OnDisk:
    """A one-dimensional array that is read by slices. Its file has no name, and goes with it."""

    def __init__(self, values: Array) -> None:
        self._file, self._type = tempfile.TemporaryFile(), values.dtype  # noqa: SIM115
        self.append(values)

    def append(self, values: Array) -> None:
        try:
            values.astype(self._type, copy=False).tofile(self._file)
        except OSError as error:
            raise InputError(
                f"The temporary files of masks and catalogues do not fit in "
                f"{tempfile.gettempdir()} ({error}). Set TMPDIR to a folder with more room."
            ) from error

    def __getitem__(self, part: slice) -> Array:
        """It moves no position in the file, which threads and forks would share."""
        found = np.empty(part.stop - part.start, self._type)
        octets, start, done = found.view(np.uint8), part.start * self._type.itemsize, 0
        while count := os.preadv(self._file.fileno(), [octets[done:].data], start + done):
            done += count
        return found[: done // self._type.itemsize]

    def __del__(self) -> None:
        self._file.close()


class Spill:
    def __init__(self) -> None:
        self._room = min(_MOST, machine_memory() / 8)

    def __call__(self, values: Array) -> Array | OnDisk:
        self._room -= values.nbytes
        return values if self._room >= 0 or values.ndim > 1 else OnDisk(values)
