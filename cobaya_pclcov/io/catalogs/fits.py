"""Catalogues in FITS tables, binary or ASCII.

astropy reads a table only whole. So the rows are read in chunks, and the bytes of each column that
is used go to astropy as a table of their own. Of the other columns only the width counts.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
from astropy.io import fits

from ...common import Array
from .. import extensions
from ..files import Source
from .columns import ColumnReader, numbers_or_words, records, with_nulls

_BLOCK = 2880  # bytes
_UNSIGNED = {"I": 2**15, "J": 2**31, "K": 2**63}  # the TZERO that makes each type so
_DECIMALS = 12  # of a scale that is taken as exact


@contextmanager
def read_fits(source: Source) -> Iterator[ColumnReader]:
    with source.stream() as file, fits.open(file, memmap=False) as hdus:
        tables = [hdu for hdu in extensions.candidates(source, hdus) if not hdu.is_image]
        # Some programs put a table of one row, about the file, before the catalogue.
        tables = [hdu for hdu in tables if hdu.header["NAXIS2"] > 1] or tables
        if len(tables) != 1:
            found = f"the tables {extensions.listing(hdus, tables)}" if tables else "no table there"
            raise source.error(f"has {found}. Choose the catalogue with `hdu`.")
        header, start = tables[0].header, tables[0].fileinfo()["datLoc"]
        is_ascii = isinstance(tables[0], fits.TableHDU)
    if header.get("ZTABLE"):
        raise source.error("holds a compressed table. Unpack it with funpack.")
    numbers = range(1, header["TFIELDS"] + 1)
    names = [str(header.get(f"TTYPE{n}", "")).strip() for n in numbers]
    forms = [header[f"TFORM{n}"].strip().upper() for n in numbers]
    if is_ascii:
        widths = [fits.Column("C", form, ascii=True).format.width for form in forms]
        offsets = [header[f"TBCOL{n}"] - 1 for n in numbers]
    else:
        widths = [fits.Column("C", form, ascii=False).dtype.itemsize for form in forms]
        offsets = np.cumsum([0, *widths[:-1]]).tolist()
    decode = _from_ascii if is_ascii else _from_binary

    def read(chosen: Sequence[int], spelled: Collection[int]) -> Iterator[list[Array]]:
        for i in chosen:
            if not widths[i] or forms[i].lstrip("0123456789")[0] in "PQ":
                raise source.error(f"has not one value per row in {names[i]}. Choose another.")
        keywords = {i: _keywords(header, i + 1) | {"TFORM1": forms[i]} for i in chosen}
        layout: Any = {
            "names": [str(i) for i in keywords],
            "formats": [f"S{widths[i]}" for i in keywords],
            "offsets": [offsets[i] for i in keywords],
            "itemsize": header["NAXIS1"],
        }
        for rows in records(source, start, np.dtype(layout), header["NAXIS2"]):
            arrays = {i: decode(rows[str(i)].copy(), keywords[i]) for i in chosen}
            yield [_shaped(arrays[i], header.get(f"TDIM{i + 1}")) for i in chosen]

    yield ColumnReader(names, header["NAXIS2"], read)


def _keywords(header: Any, number: int) -> dict[str, Any]:
    """Those that change the values of a column, as if it were the first."""
    found = {f"{key}1": header.get(f"{key}{number}") for key in ("TSCAL", "TZERO", "TNULL")}
    return {key: value for key, value in found.items() if value is not None}


def _shaped(values: Array, dimensions: Any) -> Array:
    """With the axes in the order of NumPy, as astropy gives them."""
    shape = [int(size) for size in re.findall(r"\d+", str(dimensions))][::-1]
    fits_rows = values.ndim == 2 and math.prod(shape) == values.shape[1]
    return values.reshape(-1, *shape) if fits_rows else values


def _from_binary(cells: Array, keywords: dict[str, Any]) -> Array:
    form = keywords["TFORM1"]
    kind = form.lstrip("0123456789")[0]
    octets = cells.view(np.uint8).reshape(len(cells), -1)
    if kind == "A":  # a word ends at its first NUL
        ended = np.where(np.logical_or.accumulate(octets == 0, axis=1), np.uint8(0), octets)
        return numbers_or_words(ended.view(cells.dtype).ravel())
    if kind == "L":  # NUL is neither true nor false
        is_null = octets == 0
        octets[is_null] = ord("F")
        values = _converted(fits.BinTableHDU, cells, {"TFORM1": form})
        return with_nulls(values, is_null.reshape(values.shape))
    if kind == "X":
        bits = _converted(fits.BinTableHDU, cells, {"TFORM1": form}).reshape(len(cells), -1)
        if bits.shape[1] > 64:
            return bits
        return bits @ (1 << np.arange(bits.shape[1], dtype=np.uint64)[::-1])
    stored = _converted(fits.BinTableHDU, cells, {"TFORM1": form})
    if keywords.get("TSCAL1", 1) == 1 and keywords.get("TZERO1", 0) == _UNSIGNED.get(kind):
        values = _converted(fits.BinTableHDU, cells, {"TFORM1": form, "TZERO1": _UNSIGNED[kind]})
    else:
        values = _scaled(stored, keywords)
    null = keywords.get("TNULL1")
    if not isinstance(null, int | float):
        return values
    # The standard means the stored number, but some programs give an unsigned one.
    is_stored = kind not in _UNSIGNED or null < _UNSIGNED[kind]
    return with_nulls(values, (stored if is_stored else values) == null)


def _from_ascii(cells: Array, keywords: dict[str, Any]) -> Array:
    form = fits.Column("C", keywords["TFORM1"], ascii=True).format
    if form.format == "A":
        return numbers_or_words(cells)
    words: Array = np.char.strip(cells)
    null = str(keywords.get("TNULL1", "")).strip().encode()
    # Fortran writes stars for a number that does not fit.
    is_null = np.isin(words, [b"", null]) | np.char.startswith(words, b"*")
    cells[is_null] = b"0".rjust(form.width)
    wide = f"I{form.width}" if form.format == "I" else f"D{form.width}.0"
    stored = _converted(fits.TableHDU, cells, {"TFORM1": wide, "TBCOL1": 1})
    if form.format != "I" and form.precision:  # which implies the point of a number that has none
        stored = np.where(np.char.find(words, b".") < 0, stored / 10**form.precision, stored)
    return with_nulls(_scaled(stored, keywords), is_null)


def _converted(kind: Any, cells: Array, keywords: dict[str, Any]) -> Array:
    header = kind().header
    header.update(NAXIS1=cells.itemsize, NAXIS2=len(cells), TFIELDS=1, TTYPE1="C", **keywords)
    content = b"".join([header.tostring().encode(), cells.data, bytes(-cells.nbytes % _BLOCK)])
    return np.asarray(kind.fromstring(content, uint=True).data.field(0))


def _scaled(stored: Array, keywords: dict[str, Any]) -> Array:
    """Not by astropy, which fails on scaled columns that look unsigned, and on 64-bit ones."""
    scale, zero = keywords.get("TSCAL1", 1), keywords.get("TZERO1", 0)
    if (scale, zero) == (1, 0) or stored.dtype.kind == "c":
        return stored
    values = stored.astype(float) * scale + zero
    decimals = max(-int(Decimal(str(x)).as_tuple().exponent) for x in (scale, zero))
    if stored.dtype.kind in "iu" and 0 < decimals <= _DECIMALS:
        return values.round(decimals)  # 35 × 0.01 is 0.35, and not the number after it
    return values
