"""Reading and writing masks and maps: HEALPix FITS, HealSparse, FITS images and .npy."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..common import Array, log
from .files import Source, atomic_write
from .healpix import HealpixMap, looks_nested, nside_of
from .images import FlatMap, celestial_wcs

SkyMap = HealpixMap | FlatMap

_FRAMES = {"G": "galactic", "C": "equatorial", "Q": "equatorial", "E": "ecliptic"}


def read_maps(source: Source, count: int = 1) -> list[SkyMap]:
    """One map from a file, or the two that it holds."""
    kind = source.format()
    with source.reading("a map"):
        if kind == "npy":
            with source.open() as file:
                return _from_array(source, np.load(file), {}, count)
        if kind != "fits":
            raise source.error("is neither FITS nor .npy. Save the map as one of them.")
        with source.open() as file, fits.open(file, memmap=False) as hdus:
            if any(hdu.header.get("PIXTYPE") == "HEALSPARSE" for hdu in hdus[:1]):
                return _from_healsparse(source, count)
            filled = (hdu for hdu in hdus if hdu.data is not None)
            hdu = next(filled, None)
            if hdu is None:
                raise source.error("holds no data.")
            if not hdu.is_image:
                return _from_table(source, hdu, count)
            return _from_array(source, hdu.data, hdu.header, count)


def _choose(source: Source, names: Sequence[str], available: int, count: int) -> list[int]:
    if count == 2:
        if available != 2 or source.column is not None:
            raise source.error(
                "is not a file of just two maps. Give e1 and e2 as a list of two files, or of two "
                "{file: ..., column: ...}."
            )
        return [0, 1]
    if source.column is None and available > 1:
        log.warning(
            source.says(f"holds {available} maps; using the first. Choose with {{file, column}}.")
        )
    return [source.find_column(source.column or 0, names, available)]


def _from_table(source: Source, hdu: Any, count: int) -> list[SkyMap]:
    header, names = hdu.header, list(hdu.columns.names)
    explicit = str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"
    pixels = None
    if explicit or header.get("OBJECT") == "PARTIAL" or names[0].upper() in ("PIXEL", "HPIX"):
        pixels = np.ravel(hdu.data[names.pop(0)])
    columns = (np.ravel(hdu.data[names[i]]) for i in _choose(source, names, len(names), count))
    return [_healpix(source, values, pixels, header) for values in columns]


def _from_array(source: Source, data: Array, header: Any, count: int) -> list[SkyMap]:
    wcs = celestial_wcs(header) if header and data.ndim > 1 else None
    curved = not wcs and (data.ndim == 1 or (len(data) < 4 and data.ndim == 2))
    layers = data.reshape(-1, *data.shape[-1 if curved else -2 :])
    chosen = [layers[i] for i in _choose(source, [], len(layers), count)]
    if curved:
        return [_healpix(source, values, None, header) for values in chosen]
    return [FlatMap(values.astype(float), wcs) for values in chosen]


def _healpix(source: Source, values: Array, pixels: Array | None, header: Any) -> HealpixMap:
    nside = nside_of(len(values)) if pixels is None else header.get("NSIDE")
    if not nside or nside != header.get("NSIDE", nside):
        raise source.error(
            f"has {len(values)} values, which is no whole HEALPix map. A partial one needs a PIXEL "
            "column and NSIDE in its header."
        )
    if pixels is not None and (
        len(np.unique(pixels)) < len(pixels) or not np.all((pixels >= 0) & (pixels < 12 * nside**2))
    ):
        raise source.error(f"lists pixels twice, or beyond those of its NSIDE, {nside}.")
    stated = str(header.get("ORDERING", "")).strip().upper()[:4]
    asked = (source.ordering or "").upper()[:4]
    if stated not in ("", "RING", "NEST"):
        raise source.error(f"has the ORDERING '{header['ORDERING']}'. Save it as RING or NESTED.")
    if stated and asked and stated != asked:
        raise source.error(f"says that it is {header['ORDERING']}. Drop the option `ordering`.")
    if not (stated or asked) and (pixels is not None or looks_nested(values, nside)):
        raise source.error(
            "does not state its pixel order, and may be NESTED. Give it as "
            "{file: ..., ordering: nested} or {file: ..., ordering: ring}."
        )
    system = str(header.get("COORDSYS", "")).strip().upper()
    frame = "equatorial" if system.startswith(("EQ", "ICRS")) else _FRAMES.get(system[:1])
    return HealpixMap.of(int(nside), (stated or asked) == "NEST", values, pixels, frame)


def _from_healsparse(source: Source, count: int) -> list[SkyMap]:
    try:
        import healsparse
    except ImportError:
        raise source.error("is a HealSparse map. To read it: pip install healsparse") from None
    whole = healsparse.HealSparseMap.read(str(source.path))
    if whole.is_wide_mask_map:
        raise source.error("is a wide mask of bit flags. Save the weights as a map of numbers.")
    names = list(whole.dtype.names or [])

    def column(index: int) -> HealpixMap:
        def chunks() -> Iterator[tuple[Array, Array]]:
            for pixels in whole.iter_valid_pixels_by_covpix():
                values = whole[pixels]
                yield (
                    pixels.astype(np.int64),
                    (values[names[index]] if names else values).astype(float),
                )

        return HealpixMap(int(whole.nside_sparse), True, chunks)

    return [column(index) for index in _choose(source, names, len(names) or 1, count)]


def write_map(path: Path, values: Array, *, wcs: Any = None, frame: str | None = None) -> None:
    """A FITS image if there is a `wcs`, or else a HEALPix table in RING order."""
    if wcs:
        hdu = fits.PrimaryHDU(values, wcs.to_header())
    else:
        hdu = fits.BinTableHDU.from_columns([fits.Column("SIGNAL", "D", array=values)])
        hdu.header.update(PIXTYPE="HEALPIX", ORDERING="RING", INDXSCHM="IMPLICIT")
        hdu.header["NSIDE"] = nside_of(len(values))
        if frame:
            hdu.header["COORDSYS"] = next(key for key, name in _FRAMES.items() if name == frame)
    with atomic_write(path) as temporary:
        hdu.writeto(temporary)
