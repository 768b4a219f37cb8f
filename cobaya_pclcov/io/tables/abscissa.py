"""Which columns of a table give z or ℓ, and whether they are the centres or the edges of bins."""

import re
from typing import NamedTuple

import numpy as np

from ...common import Array, log
from ..files import Source
from .text import Table

_X = "(?:z|zphot|zspec|ztrue|photoz|redshift|ell|l|multipole|bin|zbin|binz)"
_SIDES = {
    "centre": "(?:mid|mids|middle|midpoint|mean|cen|cent|centre|centres|center|centers|c|eff)",
    "lower": "(?:lo|low|lower|min|left|start|begin|inf|from)",
    "upper": "(?:hi|high|higher|up|upper|max|right|end|stop|sup|to)",
}
_NAMES = {
    side: re.compile(f"{_X}(?:edges?)?{word}(?:edges?)?|{word}(?:{_X}|{_X}?edges?)|edges?{word}")
    for side, word in _SIDES.items()
}
_NAMES["edge"] = re.compile(f"{_X}?edges?")
_PLAIN = re.compile("z|zphot|zspec|ztrue|photoz|redshift|l|ells?|multipoles?")
_SPEAKS_OF_EDGES = re.compile(
    r"\bedges?\b|\bbin[ _-]?(start|end)|\bz_?(low?|high)\b|(lower|upper|left) (bound|limit)", re.I
)


def role(name: str) -> str | None:
    """By the name of a column: centre, lower, upper, edge (either one), or None if it is no x."""
    word = re.sub(r"\[.*\]|[^a-z0-9(]", "", name.lower().replace("ℓ", "l"))
    if word in ("cl", "cell"):  # C_ℓ, not the centre of ℓ
        return None
    if _PLAIN.fullmatch(word):
        return "centre"
    return next((side for side, pattern in _NAMES.items() if pattern.fullmatch(word)), None)


def counts_rows(column: Array) -> bool:
    return len(column) > 1 and column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def has_index(table: Table) -> bool:
    """Whether the first column has no name and holds whole numbers, as pandas writes its index."""
    is_unnamed = table.names[:1] in ([""], ["Unnamed: 0"])
    return is_unnamed and bool(np.all(table.values[:, 0] % 1 == 0))


def numeric_columns(table: Table) -> list[int]:
    """Less an index, unless that may be z or ℓ, for want of a column of such a name."""
    first = int(has_index(table) and any(map(role, table.names)))
    return [
        i for i in range(first, table.values.shape[1]) if not np.isnan(table.values[:, i]).all()
    ]


class Abscissa(NamedTuple):
    values: Array
    side: str
    """Where in its bin each value lies."""
    columns: set[int]
    """All that describe the bins."""
    description: str

    def to_centres(self, x: Array) -> Array:
        """From the sorted `values`. The outermost bin is taken to be as wide as its neighbour."""
        steps = np.diff(x)
        if self.side == "lower":
            return x + np.append(steps, steps[-1]) / 2
        return x - np.append(steps[0], steps) / 2 if self.side == "upper" else x


def find_abscissa(source: Source, table: Table, numeric: list[int]) -> Abscissa:
    """From the options, else from the header, else from edges that join up, else the first."""
    values, names = table.values, table.names
    roles = {i: side for i in numeric if names and (side := role(names[i]))}
    if source.column is not None and len(roles) > 1:  # a value may be named like an x
        roles.pop(source.find_column(source.column, names, values.shape[1]), None)
    if not roles and source.column is not None:
        roles = _joined_edges(values, numeric)
    by_side = {side: index for index, side in reversed(roles.items())}
    if source.x_column is not None:
        first = source.find_column(source.x_column, names, values.shape[1])
    else:
        first = by_side.get("centre", by_side.get("lower", next(iter(roles), numeric[0])))
    side = (source.x_at or roles.get(first, "")).replace("center", "centre")

    def label(index: int) -> str:
        return names[index] if names else f"column {index}"

    columns = {first, *roles} if len(roles) < len(numeric) else {first}
    if side in ("lower", "upper") and {"lower", "upper"} <= set(by_side) and first in roles:
        low, high = by_side["lower"], by_side["upper"]
        middle = (values[:, low] + values[:, high]) / 2
        return Abscissa(middle, "centre", columns, f"the middle of {label(low)} and {label(high)}")
    if side == "edge" or (not side and _SPEAKS_OF_EDGES.search(table.notes)):
        side = "lower" if side else "centre"
        log.warning(
            source.says(
                f"speaks of bin edges, but does not say which. Taking {label(first)} for each "
                f"bin's {'lower edge' if side == 'lower' else side}. Say which it is with "
                "{file: ..., x_at: centre, lower or upper}."
            )
        )
    if side in ("lower", "upper"):
        return Abscissa(values[:, first], side, columns, f"{label(first)}, as {side} edges of bins")
    return Abscissa(values[:, first], "centre", columns, label(first))


def _joined_edges(values: Array, numeric: list[int]) -> dict[int, str]:
    """Among the first three columns: lower and upper edges, where each bin starts as one ends."""
    leading = numeric[:-1][:3] if len(values) > 2 else []
    for low, high in ((a, b) for a in leading for b in leading if a < b):
        width = values[:, high] - values[:, low]
        if np.all(width > 0) and np.allclose(
            values[1:, low], values[:-1, high], rtol=0, atol=0.02 * width.min()
        ):
            inside = (values > values[:, [low]]) & (values < values[:, [high]])
            centres = {i: "centre" for i in leading if inside[:, i].all()}
            return {low: "lower", high: "upper"} | centres
    return {}
