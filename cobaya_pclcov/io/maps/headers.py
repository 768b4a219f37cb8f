"""What the header of a map says about its pixels. docs/conventions.md lists the keywords."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...common import Array, log
from ...covariance.geometry.healpix import nside_of
from ..files import Source
from ..frames import LETTERS
from .healpix import HealpixMap, apparent_order

Header = Mapping[str, Any]

_FRAMES = {letter: name for name, letter in LETTERS.items()} | {"Q": "equatorial"}
_ORDERS = {"RING": "ring", "NEST": "nested"}


def word(header: Header, *keys: str) -> str:
    """The first of these keywords that is there, in capitals; or an empty string."""
    return next((str(header[key]).strip().upper() for key in keys if key in header), "")


def with_gaps(values: Array, header: Header, null: float | None = None) -> Array:
    """NaN in place of the header's BAD_DATA, and of a column's `null`."""
    for mark in (header.get("BAD_DATA"), null):
        # A mark of 0 cannot be told from a measurement, and UNSEEN is known without a header.
        if isinstance(mark, int | float) and mark and mark > -1e29:
            is_float = values.dtype.kind == "f"
            bad = np.isclose(values, mark, rtol=1e-7, atol=0) if is_float else values == mark
            values = np.where(bad, np.nan, values) if bad.any() else values
    return values


def convention(source: Source, header: Header) -> str | None:
    """Of Q and U. The FITS standard gives a STOKES axis that of the IAU."""
    stated = word(header, "POLCCONV", "POLCONV")
    if stated in ("", "UNKNOWN"):
        return (
            "IAU"
            if word(header, "CTYPE3") == "STOKES" or word(header, "CTYPE4") == "STOKES"
            else None
        )
    if stated not in ("IAU", "COSMO", "HEALPIX"):
        raise source.error(f"has the POLCCONV '{stated}'. Correct it to COSMO or IAU.")
    return "IAU" if stated == "IAU" else "COSMO"


def healpix_map(source: Source, values: Array, pixels: Array | None, header: Header) -> HealpixMap:
    """From all pixels in order, or from the listed `pixels`. Options override the header."""
    if (kind := word(header, "PIXTYPE")) not in ("", "HEALPIX"):
        raise source.error(f"has the pixelization {kind}. Give a HEALPix map or a FITS image.")
    stated = int(float(word(header, "NSIDE", "HPXNSIDE") or 0))
    nside = source.nside or stated or (nside_of(len(values)) if pixels is None else None)
    first, last = (int(header.get(key, 0)) for key in ("FIRSTPIX", "LASTPIX"))
    if pixels is None and nside and len(values) == last - first + 1 < 12 * nside**2:
        pixels = np.arange(first, last + 1)
    if not nside or (pixels is None and len(values) != 12 * nside**2):
        size = f" of nside {nside}" if nside else ""
        raise source.error(
            f"has {len(values)} values, which is no whole HEALPix map{size}. A partial one needs a "
            "PIXEL column, and NSIDE in its header or as {file: ..., nside: ...}."
        )
    if pixels is not None and (
        len(np.unique(pixels)) < len(pixels) or not np.all((pixels >= 0) & (pixels < 12 * nside**2))
    ):
        raise source.error(f"lists pixels twice, or beyond those of its NSIDE, {nside}.")
    if stated not in (0, nside):
        log.warning(source.says(f"states the NSIDE {stated}; using the option's {nside}."))
    nested = _order(source, header, apparent_order(values, pixels, nside), pixels is None) == "NEST"
    if nested and nside & (nside - 1):
        raise source.error(f"cannot be NESTED: its nside, {nside}, is no power of 2.")
    stored = HealpixMap.of(nside, nested, values, pixels, stated_frame(header))
    return replace(stored, convention=convention(source, header))


def _order(source: Source, header: Header, apparent: str | None, is_whole: bool) -> str:
    flag = word(header, "HPXNEST", "NESTED", "NEST")
    stated = word(header, "ORDERING")[:4] or (flag and ("NEST" if flag[0] in "T1" else "RING"))
    if stated not in ("", *_ORDERS):
        raise source.error(f"has the ORDERING '{header['ORDERING']}'. Save it as RING or NESTED.")
    order = (source.ordering or "").upper()[:4] or stated
    if not order and (apparent == "NEST" or not is_whole):
        raise source.error(
            "does not state its pixel order, and may be NESTED. Give it as "
            "{file: ..., ordering: nested} or {file: ..., ordering: ring}."
        )
    if order and apparent not in (None, order):
        log.warning(
            source.says(
                f"is read in {_ORDERS[order]} order, as stated, but its pixels are far smoother in "
                f"{_ORDERS[apparent]} order. If the statement is wrong, give "
                f"{{file: ..., ordering: {_ORDERS[apparent]}}}. `pclcov plot` draws the masks."
            )
        )
    elif stated not in ("", order):
        log.info(source.says(f"is read in {_ORDERS[order]} order, whatever its header says."))
    return order or "RING"


def stated_frame(header: Header) -> str | None:
    system = word(header, "COORDSYS", "COORDTYP")
    if system in ("", "UNKNOWN", "NONE"):
        return None
    if system.startswith(("EQ", "ICRS", "FK5", "J2000", "RA")):
        return "equatorial"
    return _FRAMES.get(system[0], system)
