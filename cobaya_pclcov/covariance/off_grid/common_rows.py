"""The rows that two catalogues have in common, found from their places."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import ducc0
import numpy as np

from ...common import Array, digest
from ..spill import OnDisk
from .close_pairs import SITES_ORDER, beyond_chance
from .patches import WHOLE_ORDER, askew_cells, by_patch
from .point_sets import PointSet, Read, Rows

RADIUS = np.radians(1 / 3600)
"""Within which two rows are one."""
_ROW = np.dtype(
    [
        ("patch", "i4"),
        ("owner", "i4"),
        ("index", "i8"),
        ("place", "f8", 2),
        ("weight", "f8"),
        ("values", "f8", 2),
    ]
)
_PAIR = np.dtype([("indices", "i8", 2), ("place", "f8", 2), ("weight", "f8"), ("variance", "f8")])


def self_pairs(one: Array, other: Array) -> Array:
    """The flat spectra (components, components) that rows give two fields, from their weighted
    values (components, n_rows) in each. Shapes that are turned against each other give EB."""
    sums = one @ other.T / (4 * np.pi)
    if len(sums) == 1:
        return sums
    same, turned = np.trace(sums) / 2, (sums[0, 1] - sums[1, 0]) / 2
    return np.array([[same, turned], [-turned, same]])


class _PairRows(Rows):
    """Their weights are w w′, and their one row of values is the covariance of w × field."""

    @property
    def variances(self) -> Array:
        return self.values[0]


class _Matches(NamedTuple):
    pairs: list[tuple[OnDisk, int]]
    at_one_place: Array
    nearby: Array
    flat: Array
    """`self_pairs` of all."""


@dataclass(frozen=True, eq=False)
class _Matching:
    """A `Read` of the pairs."""

    reads: tuple[Read, Read]

    def __call__(self, purpose: str) -> Iterator[Rows]:
        for pairs in self.pairs():
            yield _PairRows(pairs["place"].copy(), pairs["weight"], pairs["variance"][None])

    def pairs(self) -> Iterator[Array]:
        return (file[0:count] for file, count in self.matches.pairs)

    @cached_property
    def matches(self) -> _Matches:
        from scipy.spatial import KDTree

        stored, at_one_place, in_cells = [], np.zeros((2, 2)), np.zeros((2, 12 * 4**SITES_ORDER))
        flat = np.zeros((2, 2))
        for rows in by_patch(self._rows(), lambda rows: rows["patch"]):
            tree = KDTree(ducc0.healpix.ang2vec(rows["place"].copy()), balanced_tree=False)
            one, other = rows[tree.query_pairs(RADIUS, output_type="ndarray").T]
            products = one["weight"] * other["weight"]
            np.add.at(at_one_place, (one["owner"], other["owner"]), products)
            cells = rows["patch"] >> 2 * (WHOLE_ORDER - SITES_ORDER)
            np.add.at(in_cells, (rows["owner"], cells), rows["weight"])
            is_across, is_first = one["owner"] != other["owner"], one["owner"] == 0
            first, second = np.where(is_first, [one, other], [other, one])[:, is_across]
            pairs = np.empty(len(first), _PAIR)
            pairs["indices"] = np.column_stack([first["index"], second["index"]])
            pairs["place"], pairs["weight"] = first["place"], products[is_across]
            pairs["variance"] = np.mean(first["values"] * second["values"], axis=1)
            flat += self_pairs(first["values"].T, second["values"].T)
            if len(pairs):
                stored.append((OnDisk(pairs), len(pairs)))
        return _Matches(stored, at_one_place + at_one_place.T, in_cells @ in_cells.T, flat)

    def _rows(self) -> Iterator[Array]:
        for owner, read in enumerate(self.reads):
            start = 0
            for rows in read("those in common"):
                chunk = np.empty(len(rows.weights), _ROW)
                chunk["patch"], chunk["owner"] = askew_cells(rows.places, WHOLE_ORDER), owner
                chunk["index"], start = np.arange(start, start + len(chunk)), start + len(chunk)
                chunk["place"], chunk["weight"] = rows.places, rows.weights
                chunk["values"] = rows.values.T  # a count's one value fills both
                yield chunk


def _sums_of_pairs(matching: _Matching) -> dict[str, Array]:
    return {name: getattr(matching.matches, name) for name in ("at_one_place", "nearby", "flat")}


class CommonRows:
    """Those of a set with itself are all its rows.

    Attributes:
        points: One for each. Its variance is the covariance of the two sets' w × field.
        products: Σ w w′.
        true_share: Of that, what is left without the rows that meet by chance; 0 if none is.
    """

    def __init__(self, first: PointSet, second: PointSet) -> None:
        self.sets, self._matching = (first, second), _Matching((first.read, second.read))
        self.is_one_set = first.key == second.key
        squares = np.array([points.cells.total((2, 0)) for points in self.sets])
        if self.is_one_set:
            self.points, self.products, self.true_share = first, float(squares[0]), 1.0
            self._flat = np.eye(2) * first.cells.total((0, 1)) / (4 * np.pi)
            return
        key, remember = digest(first.key, second.key), first.remember
        self.points = PointSet(key, self._matching, remember, first.nside, first.lmax)
        sums = remember(_sums_of_pairs, self._matching)
        self.products = float(sums["at_one_place"][0, 1])
        found = beyond_chance(sums["at_one_place"] + np.diag(squares), sums["nearby"], squares)
        self.true_share, self._flat = found and found / self.products, sums["flat"]

    def measured(self, first: PointSet) -> Array:
        """`self_pairs` of the two sets' own values, with the set `first` first. Counts have only
        the first entry."""
        return self._flat if first.key == self.sets[0].key else self._flat.T

    def indices_in(self, points: PointSet) -> Array | slice:
        """Where they stand among the `whole` rows of one of the two sets."""
        if self.is_one_set:
            return slice(None)
        return self._indices[int(points.key == self.sets[1].key)]

    @cached_property
    def weights(self) -> Array:
        """w w′ of each."""
        return self.points.whole.weights ** (2 if self.is_one_set else 1)

    @cached_property
    def _indices(self) -> Array:
        return np.concatenate([pairs["indices"] for pairs in self._matching.pairs()]).T


class SharedRows(NamedTuple):
    """What the rows that two fields have in common give their cross-spectrum: `scale` times the
    variances of `common.points` is white noise."""

    common: CommonRows
    scale: float
    of_masks: bool
    """Whether they are points of the masks: sources or randoms, and not lenses."""
    mask_self_pairs: float
    """The flat power that they give the masks."""
