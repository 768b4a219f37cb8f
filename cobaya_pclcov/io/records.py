"""Nested dataclasses as a flat dictionary of arrays, for an .npz file."""

import dataclasses
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from ..common import Array

T = TypeVar("T")


def to_arrays(value: Any, name: str = "") -> dict[str, Array]:
    """Of arrays, plain values, None, and lists and dataclasses of all those."""
    if value is None:
        return {}
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, list):
        parts = {str(index): item for index, item in enumerate(value)}
    else:
        return {name: np.asarray(value)}
    arrays = {f"{name}/": np.array(len(parts))}
    for key, part in parts.items():
        arrays |= to_arrays(part, f"{name}/{key}")
    return arrays


def from_arrays(kind: type[T], arrays: Mapping[str, Array]) -> T:
    """The inverse, by the annotations of `kind`."""
    return _read(kind, arrays, "")


def _read(kind: Any, arrays: Mapping[str, Array], name: str) -> Any:
    if isinstance(kind, UnionType) and NoneType in get_args(kind):
        is_there = name in arrays or f"{name}/" in arrays
        return _read(get_args(kind)[0], arrays, name) if is_there else None
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        names = (field.name for field in dataclasses.fields(kind))
        return kind(**{key: _read(hints[key], arrays, f"{name}/{key}") for key in names})
    if get_origin(kind) is list:
        indices = range(int(arrays[f"{name}/"]))
        return [_read(get_args(kind)[0], arrays, f"{name}/{index}") for index in indices]
    return kind(arrays[name]) if kind in (bool, int, float, str) else arrays[name]
