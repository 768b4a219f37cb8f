"""The direct calculations that a fit draws on. Each Boltzmann run is cached as soon as it ends."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..common import Array, digest
from ..io.cache import Entry
from ..parallel.workers import Workers
from ..spectra.cosmology import Calculator
from ..spectra.parameters import complete
from ..spectra.settings import K_LADDER, Settings
from ..spectra.tables import Grid, RejectedPoint
from .space import Space


class Evaluations(NamedTuple):
    """One row each."""

    coordinates: Array
    vectors: Array
    """`Tables.to_vector`, or NaN where the calculation failed."""
    run: Array
    """Which run of the Boltzmann code it came from."""
    is_check: Array
    """Whether it is kept out of every fit."""

    def where(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self))

    @property
    def failed(self) -> Array:
        return np.isnan(self.vectors[:, 0])

    @property
    def n_runs(self) -> int:
        return len(np.unique(self.run))


def _entry(calculator: Calculator, grid: Grid, space: Space) -> Entry:
    """Not by the priors or the data, so that a change in those finds the same runs."""
    return Entry("boltzmann", calculator.tabulation(grid), list(space.cosmological))


def grid_with_runs(calculator: Calculator, grid: Grid, space: Space) -> Grid:
    """`grid`, or one that reaches smaller scales if only that has runs in the cache."""
    per_reach = calculator.settings.k_needed(replace(grid, k_reach=1))
    deeper = (
        replace(grid, k_reach=k / per_reach) for k in K_LADDER if k > per_reach * grid.k_reach
    )
    return next((g for g in (grid, *deeper) if _entry(calculator, g, space).parts()), grid)


class Pool:
    """Only the first process holds the points."""

    def __init__(self, calculator: Calculator, grid: Grid, space: Space, workers: Workers) -> None:
        self._settings, self._grid, self._space = calculator.settings, grid, space
        self._workers, self._entry = workers, _entry(calculator, grid, space)
        stored = map(self._entry.part, self._entry.parts() if workers.is_root else ())
        # Fixed parameters, or the functions that give the inputs, may have been others.
        self._runs = [run for run in stored if run and self._is_current(run)]

    def __len__(self) -> int:
        return len(self._runs)

    def points(self) -> Evaluations:
        sizes = [len(run["values"]) for run in self._runs]
        if not sizes:
            return Evaluations(
                np.zeros((0, len(self._space))), np.zeros((0, 1)), *np.zeros((2, 0), bool)
            )
        values, vectors = (np.vstack([r[key] for r in self._runs]) for key in ("values", "vectors"))
        labels = np.arange(len(sizes)), [run["is_check"] for run in self._runs]
        return Evaluations(
            self._space.coordinates(values), vectors, *(np.repeat(x, sizes) for x in labels)
        )

    def add(self, runs: Sequence[tuple[Array, bool]]) -> None:
        """Compute runs, each of coordinates (n_draws, n) that share the slow ones, and whether it
        is a check. All processes must call this, with the same runs."""
        values = [self._space.values(coordinates) for coordinates, _ in runs]
        jobs = [(self._settings, self._grid, self._inputs(rows)) for rows in values]
        for index, vectors in self._workers.in_processes(_compute, jobs, "Boltzmann runs"):
            if self._workers.is_root:
                run: dict[str, Any] = {
                    "values": values[index],
                    "vectors": vectors,
                    "is_check": runs[index][1],
                }
                run["inputs"] = _as_array(jobs[index][2])
                self._entry.save_part(f"{len(self._runs):05}-{digest(run['inputs'])}", run)
                self._runs.append(run)

    def _inputs(self, rows: Array) -> list[dict[str, float]]:
        with np.errstate(all="ignore"):
            return [complete(self._space.point(row)) for row in rows]

    def _is_current(self, run: Mapping[str, Array]) -> bool:
        now, then = _as_array(self._inputs(run["values"])), run["inputs"]
        return now.dtype == then.dtype and all(
            np.allclose(now[name], then[name], 1e-12, 0, equal_nan=True) for name in now.dtype.names
        )


def _as_array(inputs: Sequence[Mapping[str, float]]) -> Any:
    names = sorted(inputs[0])
    return np.array([tuple(row[n] for n in names) for row in inputs], [(n, float) for n in names])


def _compute(job: tuple[Settings, Grid, list[dict[str, float]]]) -> Array:
    """In single precision, which holds ln P to 10⁻⁶."""
    settings, grid, draws = job
    calculator, vectors = Calculator(settings), np.full((len(draws), grid.size), np.nan, "f4")
    for vector, params in zip(vectors, draws, strict=True):
        with suppress(RejectedPoint):
            vector[:] = calculator.tables(params, grid).to_vector()
    return vectors
