"""Values that a kept row must not have, in a column or in any operand of its arithmetic."""

import numpy as np

from ...common import Array, InputError
from ...io.catalogs.columns import Column
from ...io.catalogs.expressions import Operand
from ...io.catalogs.quantities import Quantity, Stored
from ...io.files import Source
from ...spectra.tracers import HIGHEST_Z
from .sentinels import LARGE, SentinelSearch

_LIMITS = {  # by option, with what a value beyond them is
    "ra": (-360, 720, "is no longitude"),
    "dec": (-90, 90, "is no latitude; perhaps ra and dec are swapped"),
    "weight": (0, np.inf, "is a negative weight"),
    "e1": (-20, 20, "is no ellipticity"),
    "e2": (-20, 20, "is no ellipticity"),
    "response": (-1e6, 1e6, "is no response"),
    "nz": (0, HIGHEST_Z, "is no redshift"),
}
_UNLIMITED = (-np.inf, np.inf, "")
_MISSING = "looks like the mark of a missing value"
_MEND = "Mend such rows, give them the weight 0, or leave them out with `select`."


class MarkSearches:
    """One for each column that each option uses."""

    def __init__(self) -> None:
        self._searches: dict[tuple[str, Operand], tuple[SentinelSearch, str]] = {}

    def see(self, quantity: Quantity, rows: Array) -> None:
        option, is_plain = quantity.option, quantity.expression.is_plain
        # Arithmetic can make a sound weight of -1, or of a column that holds nothing but marks.
        minds_small = option not in ("ra", "dec") and not (is_plain and option == "weight")
        remedy = _MEND
        if is_plain and option.startswith("select."):
            remedy = f"Give {option} both its ends, so that it leaves such rows out or in."
        for operand, values in quantity.floats.items():
            fresh = SentinelSearch(minds_small, minds_only_marks=not is_plain)
            search, _ = self._searches.setdefault((option, operand), (fresh, remedy))
            search.see(quantity.operands[operand].source, values, rows)

    def check(self) -> None:
        for (_, operand), (search, remedy) in self._searches.items():
            if found := search.found():
                source, row, mark = found
                raise bad_value(source, f"{mark:g}", row, operand, _MISSING, remedy)


def checked(quantity: Quantity, given: Column, rows: Array, *, in_radians: bool) -> Array:
    """As floats, and angles in degrees."""
    kind, floats = quantity.option.partition(".")[0], quantity.floats
    if quantity.expression.is_plain:
        (stored,), (values,) = quantity.operands.values(), floats.values()
    else:
        for operand, part in quantity.operands.items():
            _check(part, floats[operand], kind, _UNLIMITED, operand, rows)
        stored, values = Stored(quantity.source, quantity.values), quantity.values
        if np.isnan(values).any():
            first = int(np.argmax(np.isnan(values)))
            known = " and ".join(f"{name} is {x[first]:g}" for name, x in floats.items())
            raise quantity.source.error(
                f"gives no number for {quantity.option}: {given} in row {rows[first] + 1}, where "
                f"{known}. That is a division by zero, an overflow, or outside the domain of a "
                f"function. {_MEND}"
            )
    if in_radians:
        values = np.degrees(values)
    _check(stored, values, kind, _LIMITS.get(kind, _UNLIMITED), given, rows)
    return values


def _check(
    stored: Stored,
    values: Array,
    kind: str,
    limits: tuple[float, float, str],
    column: Column | Operand,
    rows: Array,
) -> None:
    low, high, problem = limits
    is_sound = np.isfinite(values) & (values >= low) & (values <= high)
    if kind == "response":  # whose tails may reach as far as the marks
        far = np.flatnonzero(np.abs(values) > 90)
        is_sound[far[np.isin(values[far], LARGE)]] = False
    if is_sound.all():
        return
    first = int(np.argmin(is_sound))
    shown, cell, is_text = f"{values[first]:g}", stored.values[first], stored.values.dtype == object
    if np.ma.is_masked(cell) or (is_text and not cell):
        shown, problem = "nothing", "needs a number"
    elif is_text and np.isnan(values[first]):
        shown, problem = f"'{cell}'", "is no number"
    elif not np.isfinite(values[first]):
        problem = "is not finite"
    elif kind in ("response", "dec") and values[first] in LARGE:
        problem = _MISSING
    raise bad_value(stored.source, shown, rows[first], column, problem, _MEND)


def bad_value(
    source: Source, shown: str, row: int, column: Column | Operand, problem: str, remedy: str
) -> InputError:
    return source.error(
        f"has {shown} in row {row + 1} of the column {column}, which {problem}. {remedy}"
    )
