"""Points on the sphere that are read a chunk at a time, and their harmonic sums."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import ducc0
import numpy as np

from ...common import Array
from ...parallel.resources import check_memory
from ...parallel.workers import thread_count
from ..geometry.healpix import at_nside
from ..geometry.mask_spectra import lmax_of, resized
from .base import MASK_REACH, Factor
from .cells import Cells, Monomial

_ACCURACY = 1e-6
_BATCH = 10_000_000  # points per transform, at most: each has a cost that is fixed by lmax


class Rows(NamedTuple):
    places: Array
    """θ and φ, (n, 2)."""
    weights: Array
    values: Array
    """The weights times e1 and e2, (2, n); or for counts the weights alone, (1, n)."""

    @property
    def variances(self) -> Array:
        return np.mean(self.values**2, axis=0)


Read = Callable[[str], Iterator[Rows]]
"""Goes through the rows, given a word on what they are wanted for."""
Remember = Callable[..., dict[str, Array]]
"""Calls its first argument with the others, unless it has kept that result."""


def to_modes(places: Array, values: Array, lmax: int) -> Array:
    """Σ values Y*(places): (components, n) → (components, n_modes)."""
    options = {"spin": 2 * (len(values) - 1), "epsilon": _ACCURACY, "nthreads": thread_count()}
    return ducc0.sht.adjoint_synthesis_general(map=values, loc=places, lmax=lmax, **options)


def at_places(places: Array, modes: Array) -> Array:
    """The adjoint of `to_modes`."""
    options = {"spin": 2 * (len(modes) - 1), "epsilon": _ACCURACY, "nthreads": thread_count()}
    return ducc0.sht.synthesis_general(alm=modes, loc=places, lmax=lmax_of(modes), **options)


class PointSet:
    """A catalogue for a geometry of this `nside` and `lmax`. Memory does not grow with its rows."""

    def __init__(self, key: str, read: Read, remember: Remember, nside: int, lmax: int) -> None:
        self.key, self.read, self.remember = key, read, remember
        self.nside, self.lmax = nside, lmax

    @cached_property
    def cells(self) -> Cells:
        found = self.remember(_catalog_cells, self.read, self.nside)
        return Cells(int(found["nside"]), found["pixels"], found["sums"])

    @cached_property
    def weights(self) -> "Density":
        """As a mask."""
        return Density(self, (1, 0), 1.0)

    @cached_property
    def whole(self) -> Rows:
        return all_rows(self.read)

    def parts(self, column: str) -> Cells:
        """Of the rows' `weights` or `variances`."""
        return Cells(
            self.cells.nside,
            self.cells.pixels,
            self.remember(_catalog_parts, self.read, column, self.cells)["sums"],
        )

    def modes(self, column: str, lmax: int) -> Array:
        """Of the rows' `weights`, `values` or `variances`, (components, n_modes)."""
        return self.remember(_catalog_modes, self.read, column, lmax)["modes"]


def all_rows(read: Read) -> Rows:
    """At once, for simulations and templates."""
    chunks, size = [], 0
    for rows in read("holding them all"):
        chunks.append(rows)
        size += len(rows.weights)
        needed = size * (10 + 10 * thread_count())
        check_memory("catalog", "its simulations or templates", needed, "Select fewer rows.")
    if len(chunks) == 1:
        return chunks[0]
    places, weights, values = zip(*chunks, strict=True)
    return type(chunks[0])(np.vstack(places), np.concatenate(weights), np.hstack(values))


def _catalog_parts(read: Read, column: str, cells: Cells) -> dict[str, Array]:
    return {"sums": cells.in_parts((r.places, getattr(r, column)) for r in read("cells")).sums}


def _catalog_cells(read: Read, nside: int) -> dict[str, Array]:
    return vars(Cells.of(((r.places, r.weights, r.variances) for r in read("cells")), nside))


def _catalog_modes(read: Read, column: str, lmax: int) -> dict[str, Array]:
    chunks = ((r.places, np.atleast_2d(getattr(r, column))) for r in read(column))
    total: Any = 0
    for places, values in _batches(chunks, min(max(3 * lmax**2, 2**20), _BATCH)):
        total += to_modes(places, values, lmax)
    return {"modes": total}


def _batches(chunks: Iterable[tuple[Array, Array]], size: int) -> Iterator[tuple[Array, Array]]:
    """Regroups places and values into one buffer, which each batch overwrites."""
    places, values, filled = np.empty((size, 2)), np.empty((0, size)), 0
    for where, what in chunks:
        values = values if len(values) else np.empty((len(what), size))
        while count := min(len(where), size - filled):
            places[filled : filled + count] = where[:count]
            values[:, filled : filled + count] = what[:, :count]
            where, what, filled = where[count:], what[:, count:], filled + count
            if filled == size:
                yield places, values
                filled = 0
    if filled:
        yield places[:filled], values[:, :filled]


class Density(Factor):
    """`scale` times the sum of the weights, or of the variances, per steradian."""

    cells: Cells

    def __init__(self, points: PointSet, monomial: Monomial, scale: float) -> None:
        self._points, self.cells, self.monomial, self.scale = points, points.cells, monomial, scale
        self.self_pairs = scale**2 * self.cells.total((2 * monomial[0], 2 * monomial[1]))
        self.self_pairs /= 4 * np.pi
        self.stand_in = at_nside(scale * self.cells.product([monomial]), points.nside)
        self._modes, self._column = np.zeros(0), "weights" if monomial == (1, 0) else "variances"

    def parts(self) -> Cells:
        return self._parts

    @cached_property
    def _parts(self) -> Cells:
        return self._points.parts(self._column)

    def modes(self, lmax: int, *, iterated: bool = False) -> Array:
        if lmax > (known := lmax_of(self._modes)):
            # With room to spare, since each depth takes a pass through the file.
            is_mask = self.monomial == (1, 0)
            usual = int(MASK_REACH * self._points.lmax) + 1
            depth = max(lmax, usual if is_mask else max(min(2 * known, 2 * usual), min(usual, 600)))
            self._modes = self._points.modes(self._column, depth)[0]
            self._modes *= self.scale
        return resized(self._modes, lmax)
