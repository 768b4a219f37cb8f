"""HEALPix maps in HDF5: groups of `pixel` and `value`, as TXPipe writes them, or whole arrays."""

from pathlib import Path, PurePosixPath
from typing import Any

from ...common import Array
from .. import hdf5_links
from ..files import Source

_KEYWORDS = {"PIXELIZATION": "PIXTYPE"}


def find_maps(file: Any) -> list[str]:
    """The path of the group or array of each map."""
    found: list[str] = []
    for name, item in [("", file), *hdf5_links.walk(file)]:
        path = f"/{name}"
        if any(path.startswith(f"{other.rstrip('/')}/") for other in found):
            continue
        if hasattr(item, "keys"):
            if "pixel" in item and "value" in item:
                found.append(path)
        elif getattr(item, "ndim", None) == 1 and item.dtype.kind in "fiub":
            found.append(path)
    return found


def short_names(paths: list[str]) -> list[str]:
    """Without TXPipe's leading `maps/`."""
    return [path.removeprefix("/maps/").lstrip("/") for path in paths]


def named(source: Source, paths: list[str]) -> list[int]:
    """Those that the option `column` names, with or without the groups above them."""
    asked = "/" + str(source.column).lower().strip("/")
    return [index for index, path in enumerate(paths) if path.lower().endswith(asked)]


def files_of_maps(source: Source) -> list[Path]:
    """The other files that hold the map that `column` names; without one, any of the content."""
    with hdf5_links.open_hdf5(source.path) as file:
        paths = find_maps(file)
        chosen = [paths[index] for index in named(source, paths)]
        return hdf5_links.other_files(file, chosen or ["/"])


def header_of(file: Any, path: str) -> dict[str, Any]:
    """The attributes of a map, inherited too, as a FITS header."""
    item, header = file[path], dict[str, Any]()
    # A link inherits from the groups above it, and from those above what it points to.
    target = item.file[item.ref]
    for level in [item, *_groups_above(file, path), *_groups_above(item.file, target.name)]:
        for key, value in level.attrs.items():
            plain: Any = value.decode() if isinstance(value, bytes) else value
            plain = plain.item() if getattr(plain, "size", 0) == 1 else plain
            header.setdefault(_KEYWORDS.get(key.upper(), key.upper()), plain)
    return header


def read_map(source: Source, file: Any, path: str) -> tuple[Array, Array | None, dict[str, Any]]:
    """The values, their pixels if listed, and the header."""
    item, header = file[path], header_of(file, path)
    if not hasattr(item, "keys"):
        return _values(source, item), None, header
    if dead := hdf5_links.dead_links(item):
        raise source.error(f"lacks a part of {path}.{dead}")
    if item["pixel"].shape != item["value"].shape:
        raise source.error(f"has not one value for each pixel in {path}. Write it again.")
    return _values(source, item["value"]), _values(source, item["pixel"]), header


def _groups_above(file: Any, path: str) -> list[Any]:
    return [file[str(parent)] for parent in PurePosixPath(path).parents]


def _values(source: Source, dataset: Any) -> Array:
    if problem := hdf5_links.lost_values(dataset):
        raise source.error(problem)
    return dataset[()]
