"""Which values of a column meet a condition of `select`. Nothing is rounded to compare it."""

import math
from contextlib import suppress

import numpy as np

from ...common import Array
from ...io.catalogs.columns import as_floats
from ...options.catalogs import Condition, OneOf, Range, Value, exact_number, members

_TRUTH = {0: ["False", "false", "FALSE", "F"], 1: ["True", "true", "TRUE", "T"]}


def meets(values: Array, condition: Condition) -> Array:
    """Nulls and NaN meet none. `values` are as a `ColumnReader` gives them."""
    stored = np.ma.getdata(values)
    if stored.dtype.kind == "b":
        stored = stored.astype(np.uint8)
    if isinstance(condition, Range):
        found = _in_range(_numbers_of(stored) if stored.dtype == object else stored, condition)
    elif stored.dtype.kind == "U" and not isinstance(condition, OneOf):
        found = np.isin(stored, _spellings(condition))
    elif stored.dtype.kind in "UO":  # YAML reads [07, 10] as 7 and 10: both must find their words
        found = _among_cells(stored, members(condition))
    else:
        numbers = [exact_number(x) for x in members(condition)]
        found = _among_numbers(stored, [x for x in numbers if x is not None])
    return found & ~np.ma.getmaskarray(values)


def _in_range(numbers: Array, ends: Range) -> Array:
    low, high = ends
    if numbers.dtype.kind in "iu":
        low, high = (end if math.isinf(end) else math.ceil(end) for end in ends)
    # NumPy takes a Python float in the column's precision, so 0.1 is the 0.1 that was stored.
    with np.errstate(over="ignore", invalid="ignore"):
        return (numbers >= low) & (numbers < high)


def _among_numbers(numbers: Array, wanted: list[float]) -> Array:
    if numbers.dtype.kind in "iu":
        limits = np.iinfo(numbers.dtype)
        wanted = [int(x) for x in wanted if x == int(x) and limits.min <= x <= limits.max]
    with np.errstate(over="ignore"):
        return np.isin(numbers, np.array(wanted, numbers.dtype))


def _among_cells(cells: Array, wanted: tuple[Value, ...]) -> Array:
    """A word is found by its spelling, and a number by its value."""
    import pandas as pd

    places, distinct = pd.factorize(cells.astype(object, copy=False))
    words = {word for x in wanted for word in _spellings(x)}
    numbers = {x for x in wanted if not isinstance(x, str)}
    pairs = zip(distinct, _numbers_of(distinct).tolist(), strict=True)
    return np.array([cell in words or number in numbers for cell, number in pairs], bool)[places]


def _numbers_of(cells: Array) -> Array:
    """As Python's own, if floats cannot hold them."""
    numbers = as_floats(cells)
    long = np.flatnonzero(np.abs(numbers) >= 2**53)
    if len(long):
        numbers = numbers.astype(object)
    for i in long:
        with suppress(ValueError):
            numbers[i] = int(cells[i])
    return numbers


def _spellings(wanted: Value) -> list[str]:
    if isinstance(wanted, str):
        return [wanted]
    if wanted != int(wanted):
        return [str(wanted)]
    return [str(int(wanted)), f"{int(wanted)}.0", *_TRUTH.get(int(wanted), [])]
