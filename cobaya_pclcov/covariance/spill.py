"""Keeping large transforms in temporary files, once those in memory have used up their share."""

import tempfile

import numpy as np

from ..common import Array, InputError
from ..parallel.resources import machine_memory

_MOST = 1.5 * 2**30  # bytes


class OnDisk:
    """A one-dimensional array that is read by slices. Its file has no name, and goes with it."""

    def __init__(self, values: Array) -> None:
        self._file, self._type = tempfile.TemporaryFile(), values.dtype  # noqa: SIM115
        try:
            values.tofile(self._file)
        except OSError as error:
            raise InputError(
                f"The temporary files of masks and catalogues do not fit in "
                f"{tempfile.gettempdir()} ({error}). Set TMPDIR to a folder with more room."
            ) from error

    def __getitem__(self, part: slice) -> Array:
        self._file.seek(part.start * self._type.itemsize)
        return np.fromfile(self._file, self._type, part.stop - part.start)

    def __del__(self) -> None:
        self._file.close()


class Spill:
    def __init__(self) -> None:
        self._room = min(_MOST, machine_memory() / 8)

    def __call__(self, values: Array) -> Array | OnDisk:
        self._room -= values.nbytes
        return values if self._room >= 0 or values.ndim > 1 else OnDisk(values)
