"""The coordinate system that a map's file states, found without reading its values."""

from typing import NamedTuple

import numpy as np

from .. import extensions, hdf5_links
from ..files import Source
from . import hdf5
from .harmonics import is_harmonic_table
from .headers import Header, stated_frame, word
from .images import FlatMap, celestial_wcs


class System(NamedTuple):
    stated: str | None = None
    """The `frame` of what `read_maps` gives."""
    customary: str | None = None
    """That of its format, which has no place to state one."""
    is_image: bool = False
    is_harmonic: bool = False


def read_system(source: Source) -> System:
    """What is wrong with a file is left for `read_maps` to report, unless it cannot be opened."""
    reader = {"fits": _of_fits, "hdf5": _of_hdf5, "npy": _of_npy}.get(source.format())
    with source.reading("a map"):
        system = reader(source) if reader else System()
    return system._replace(stated=source.frame or system.stated)


def _of_fits(source: Source) -> System:
    with extensions.open_fits(source) as hdus:
        primary = hdus[0].header
        if word(primary, "PIXTYPE") == "HEALSPARSE":
            return System(customary="equatorial")
        hdu = extensions.candidates(source, hdus)[0]
        header = hdu.header.copy()
        if not hdu.is_image or header.get("INHERIT"):
            header.extend(primary, unique=True)
        if hdu.is_image:
            return _of_array(source, hdu.shape, header)
        return System(stated_frame(header), is_harmonic=is_harmonic_table(hdu.columns.names))


def _of_array(source: Source, shape: tuple[int, ...], header: Header) -> System:
    if header and len(shape) > 1 and (wcs := celestial_wcs(header, source)):
        return System(FlatMap.of(np.zeros((0, 0)), wcs).frame, is_image=True)
    if len(shape) == 1 or (len(shape) == 2 and shape[0] < 4):
        return System(stated_frame(header))
    return System(is_image=True)


def _of_npy(source: Source) -> System:
    formats = np.lib.format
    with source.stream() as file:
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = read(file)
    return System(is_harmonic=True) if dtype.kind == "c" else _of_array(source, shape, {})


def _of_hdf5(source: Source) -> System:
    with hdf5_links.open_hdf5(source.path) as file:
        if not (paths := hdf5.find_maps(file)):
            return System()
        if len(chosen := hdf5.named(source, paths)) != 1:
            chosen = [source.find_column(source.column or 0, hdf5.short_names(paths), len(paths))]
        return System(stated_frame(hdf5.header_of(file, paths[chosen[0]])))
