"""Limber integrals for all pairs at once, as a matrix product with each table of P(k, z)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..common import Array
from .kernels import angular_factor
from .sightline import Sightline
from .tables import Grid
from .tracers import Tracer

Row = tuple[str, str, str]
"""Two tracers, and E or B."""
RadialKernels = Mapping[str, Mapping[str, Array]]
"""By tracer, and then by kind."""

# The table in which two kinds of kernels meet. As in CCL, one-loop bias does not meet alignments.
_MEETINGS: dict[str, list[tuple[str, Sequence[str], Sequence[str]]]] = {
    "E": [
        ("power", ("counts", "lensing"), ("counts", "lensing")),
        ("d1d2", ("b2",), ("counts", "lensed")),
        ("d1s2", ("bs2",), ("counts", "lensed")),
        ("k2", ("bk2",), ("counts", "lensed")),
        ("d2d2", ("b2",), ("b2",)),
        ("d2s2", ("b2",), ("bs2",)),
        ("s2s2", ("bs2",), ("bs2",)),
        ("d1_ta", ("ta",), ("counts", "lensing")),
        ("d1_tt", ("tt",), ("counts", "lensing")),
        ("ta_ta", ("ta",), ("ta",)),
        ("ta_tt", ("ta",), ("tt",)),
        ("tt_tt", ("tt",), ("tt",)),
    ],
    "B": [
        ("ta_ta_b", ("ta",), ("ta",)),
        ("ta_tt_b", ("ta",), ("tt",)),
        ("tt_tt_b", ("tt",), ("tt",)),
    ],
}
_TABLES = {
    (mode, *kinds): table
    for mode, meetings in _MEETINGS.items()
    for table, one, other in meetings
    for kinds in (*product(one, other), *product(other, one))
}


class _Terms(NamedTuple):
    """The products of two kernels that meet in one table, in the order of their rows."""

    first: Array
    second: Array
    factors: Array
    """(n_terms, n_ell)."""
    rows: Array
    starts: Array
    """The first term of each of the `rows`."""


class Limber:
    def __init__(self, tracers: Mapping[str, Tracer], rows: Sequence[Row], grid: Grid) -> None:
        self._tracers, self._rows, self._grid = tracers, rows, grid
        self._terms = lru_cache(maxsize=8)(self._find_terms)

    def __call__(
        self, sight: Sightline, kernels: RadialKernels, linear_nodes: Array | None = None
    ) -> tuple[Array, Array]:
        """The spectra (n_rows, n_ell), and those of linear theory at some of the nodes in ℓ."""
        path, n_z, n_ell = sight.path, self._grid.n_z, self._grid.n_ell
        names = tuple((name, kind) for name, own in kernels.items() for kind in own)
        radial = np.array([kernels[name][kind] for name, kind in names])
        radial *= np.sqrt(path.weights / sight.hubble) / sight.distance
        to_nodes, spectra = path.from_nodes.T, np.zeros((len(self._rows), n_ell))
        linear = np.zeros((len(spectra), 0 if linear_nodes is None else len(linear_nodes)))
        for table, (first, second, factors, rows, starts) in self._terms(names).items():
            weights = (to_nodes @ (radial[first] * radial[second]).T).T  # [term, z]
            integrals = weights @ sight.tables.along_limber(table)[:n_z, :n_ell]
            spectra[rows] += np.add.reduceat(integrals * factors, starts)
            if table == "power" and linear.size:
                integrals = weights @ sight.tables.along_limber("linear")[:n_z, linear_nodes]
                linear[rows] = np.add.reduceat(integrals * factors[:, linear_nodes], starts)
        return spectra, linear

    def _find_terms(self, names: tuple[tuple[str, str], ...]) -> dict[str, _Terms]:
        ell, found = self._grid.ell, defaultdict(list)
        factors = np.array([angular_factor(self._tracers[n], kind)(ell) for n, kind in names])
        own = defaultdict(list)
        for index, (name, kind) in enumerate(names):
            own[name].append((index, kind))
        for row, (a, b, mode) in enumerate(self._rows):
            for (i, one), (j, other) in product(own[a], own[b]):
                if table := _TABLES.get((mode, one, other)):
                    found[table].append((i, j, row))
        terms = {}
        for table, entries in found.items():
            first, second, rows = np.transpose(entries)
            places = np.unique(rows, return_index=True)
            terms[table] = _Terms(first, second, factors[first] * factors[second], *places)
        return terms
