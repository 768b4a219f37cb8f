"""Opening a FITS file, and choosing among its extensions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.io import fits

from ..common import Array
from .files import Source


@contextmanager
def open_fits(source: Source) -> Iterator[Any]:
    """Extensions are read when they are used, and only until the block ends."""
    with source.open() as file, fits.open(file, memmap=False) as hdus:
        yield hdus


def candidates(source: Source, hdus: Any) -> list[Any]:
    """The extension that the option `hdu` names, or else all that hold data."""
    filled = [hdu for hdu in hdus if hdu.size]
    if not filled:
        raise source.error("holds no data.")
    if source.hdu is None:
        return filled
    wanted = str(source.hdu).upper()
    found = [hdu for hdu in filled if wanted in (hdu.name.upper(), str(hdus.index(hdu)))]
    if not found:
        raise source.error(
            f"has no extension {source.hdu} with data. Set `hdu` to one of {listing(hdus, filled)}."
        )
    return found


def column_values(hdu: Any, column: Any) -> Array:
    """All those of a table's column in one row, with NaN for its nulls."""
    values = np.ravel(hdu.data[column.name])
    if not isinstance(column.null, int) or values.dtype.kind not in "fiu":
        return values
    # TNULL is the stored number, before scaling. A mark of 0 cannot be told from a measurement.
    null = column.null * (column.bscale or 1) + (column.bzero or 0)
    is_null = (values == null) & (values != 0)
    return np.where(is_null, np.nan, values) if is_null.any() else values


def listing(hdus: Any, some: list[Any]) -> str:
    """Extensions by name or, failing that, by number."""
    names = [hdu.name for hdu in hdus]
    unique = (hdu.name if hdu.name and names.count(hdu.name) == 1 else None for hdu in some)
    return ", ".join(name or str(hdus.index(hdu)) for name, hdu in zip(unique, some, strict=True))
