"""HEALPix maps in HDF5: groups of `pixel` and `value`, as TXPipe writes them, or whole arrays."""

from collections.abc import Iterator
from typing import Any

from ...common import Array
from ..files import Source
from .headers import Header

_KEYWORDS = {"PIXELIZATION": "PIXTYPE"}


def find_maps(file: Any) -> dict[str, Any]:
    """The group or array of each map, by its path. TXPipe's leading `maps/` is left out."""

    def walk(group: Any) -> Iterator[Any]:
        if "pixel" in group and "value" in group:
            yield group
            return
        for item in group.values():
            if hasattr(item, "keys"):
                yield from walk(item)
            elif item.ndim == 1 and item.dtype.kind in "fiub":
                yield item

    return {item.name.removeprefix("/maps/").lstrip("/"): item for item in walk(file)}


def read_map(source: Source, item: Any) -> tuple[Array, Array | None, Header]:
    """The values, their pixels if listed, and the attributes (inherited too) as a FITS header."""
    header: dict[str, Any] = {}
    level = item
    while True:
        for key, value in level.attrs.items():
            plain: Any = value.decode() if isinstance(value, bytes) else value
            plain = plain.item() if getattr(plain, "size", 0) == 1 else plain
            header.setdefault(_KEYWORDS.get(key.upper(), key.upper()), plain)
        if level.name == "/":
            break
        level = level.parent
    if not hasattr(item, "keys"):
        return item[()], None, header
    if item["pixel"].shape != item["value"].shape:
        raise source.error(f"has not one value for each pixel in {item.name}. Write it again.")
    return item["value"][()], item["pixel"][()], header
