"""Reading and writing masks and maps: HEALPix FITS, HealSparse, HDF5, images, .npy and a_ℓm."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...common import Array, log
from ...covariance.geometry.healpix import nside_of
from .. import extensions, hdf5_links
from ..files import Source, atomic_write
from ..frames import LETTERS
from . import harmonics, hdf5
from .harmonics import Harmonics
from .headers import convention, healpix_map, stated_frame, with_gaps, word
from .healpix import HealpixMap
from .images import FlatMap, celestial_wcs

SkyMap = HealpixMap | FlatMap | Harmonics

_PIXEL_COLUMNS = ("PIXEL", "HPIX", "PIX", "IPIX", "HEALPIX", "HPXPIXEL")


def read_maps(source: Source, count: int = 1) -> list[SkyMap]:
    """One map from a file, or the two that it holds."""
    kind = source.format()
    readers = {"fits": _from_fits, "hdf5": _from_hdf5, "npy": _from_npy}
    if kind not in readers:
        raise source.error("is neither FITS nor .npy nor HDF5. Save the map as one of them.")
    with source.reading("a map"):
        maps = readers[kind](source, count)
    used = ["frame", "hdu"] if kind == "fits" else ["frame"]
    if isinstance(maps[0], HealpixMap):
        source.warn_unused(f"a HEALPix map ({kind})", used=[*used, "column", "ordering", "nside"])
    elif isinstance(maps[0], FlatMap):
        source.warn_unused(f"a flat map ({kind})", used=[*used, "column"])
    else:
        source.warn_unused(f"a set of harmonic coefficients ({kind})", used=used)
    return [replace(stored, frame=source.frame) for stored in maps] if source.frame else maps


def _from_npy(source: Source, count: int) -> list[SkyMap]:
    with source.open() as file:
        return _from_array(source, np.load(file), {}, count)


def _from_hdf5(source: Source, count: int) -> list[SkyMap]:
    with hdf5_links.open_hdf5(source.path) as file:
        paths, dead = hdf5.find_maps(file), hdf5_links.dead_links(file)
        names = hdf5.short_names(paths)
        if not paths:
            raise source.error(
                f"holds no map: neither a group of `pixel` and `value`, nor an array.{dead}"
            )
        if source.column is None and (len(paths) != count or dead):
            raise source.error(f"holds the maps {', '.join(names)}. Name one with `column`.{dead}")
        ends = hdf5.named(source, paths)
        if dead and not ends:
            raise source.error(f"has no map named '{source.column}'.{dead}")
        chosen = ends if len(ends) == count == 1 else _choose(source, names, len(names), count)
        parts = [hdf5.read_map(source, file, paths[index]) for index in chosen]
    return [healpix_map(source, with_gaps(v, head), pixels, head) for v, pixels, head in parts]


def _from_fits(source: Source, count: int) -> list[SkyMap]:
    with extensions.open_fits(source) as hdus:
        primary = hdus[0].header
        if word(primary, "PIXTYPE") == "HEALSPARSE":
            source.warn_unused("a HealSparse map", used=["column", "frame"])
            return _from_healsparse(source, count)

        def read(hdu: Any, count: int) -> list[SkyMap]:
            header = hdu.header.copy()
            if not hdu.is_image or header.get("INHERIT"):
                header.extend(primary, unique=True)
            if hdu.is_image:
                return _from_array(source, hdu.data, header, count)
            return _from_table(source, hdu, header, count)

        found = extensions.candidates(source, hdus)
        if count == len(found) == 2 and all(h.is_image and len(h.shape) == 2 for h in found):
            return read(found[0], 1) + read(found[1], 1)
        if len(found) > 1:
            names = extensions.listing(hdus, found)
            log.warning(source.says(f"has the extensions {names}; using the first. Set `hdu`."))
        return read(found[0], count)


def _choose(source: Source, names: Sequence[str], available: int, count: int) -> list[int]:
    if count == 2:
        if available != 2 or source.column is not None:
            raise source.error(
                "is not a file of just two maps. Give e1 and e2 as a list of two files, or of two "
                "{file: ..., column: ...} or {file: ..., hdu: ...}."
            )
        return [0, 1]
    if source.column is None and available > 1:
        log.warning(
            source.says(f"holds {available} maps; using the first. Choose with {{file, column}}.")
        )
    return [source.find_column(source.column or 0, names, available)]


def _from_table(source: Source, hdu: Any, header: Any, count: int) -> list[SkyMap]:
    names, pixels = list(hdu.columns.names), None
    if harmonics.is_harmonic_table(names):
        return [harmonics.from_table(source, hdu.data, stated_frame(header))]
    listed = [name for name in names if name.upper() in _PIXEL_COLUMNS and len(names) > 1]
    if listed or word(header, "INDXSCHM") == "EXPLICIT":
        pixels = np.ravel(hdu.data[names.pop(names.index(listed[0]) if listed else 0)])
    elif word(header, "OBJECT") == "PARTIAL" and len(names) > 1:
        pixels = np.ravel(hdu.data[names.pop(0)])
    maps: list[SkyMap] = []
    for index in _choose(source, names, len(names), count):
        values = with_gaps(extensions.column_values(hdu, hdu.columns[names[index]]), header)
        maps.append(healpix_map(source, values, pixels, header))
    return maps


def _from_array(source: Source, data: Array, header: Any, count: int) -> list[SkyMap]:
    if np.iscomplexobj(data):
        return [harmonics.from_array(source, data)]
    wcs = celestial_wcs(header, source) if header and data.ndim > 1 else None
    curved = not wcs and (data.ndim == 1 or (len(data) < 4 and data.ndim == 2))
    layers = data.reshape(-1, *data.shape[-1 if curved else -2 :])
    blank = None
    if "BLANK" in header and data.dtype.kind in "iu":  # astropy leaves it in unsigned images
        blank = header["BLANK"] + header.get("BZERO", 0)
    chosen = [with_gaps(layers[i], header, blank) for i in _choose(source, [], len(layers), count)]
    if curved:
        return [healpix_map(source, values, None, header) for values in chosen]
    return [FlatMap.of(values.astype(float), wcs, convention(source, header)) for values in chosen]


def _from_healsparse(source: Source, count: int) -> list[SkyMap]:
    import healsparse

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
            hdu.header["COORDSYS"] = LETTERS.get(frame, frame)
    with atomic_write(path) as temporary:
        hdu.writeto(temporary)
