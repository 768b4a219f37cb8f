"""The direct calculations that a fit draws on. Each Boltzmann run is cached as soon as it ends."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from ..common import Array, digest
from ..io.cache import Entry
from ..io.records import from_arrays, to_arrays
from ..parallel.workers import Workers
from ..spectra.cosmology import Tabulation
from ..spectra.settings import K_LADDER
from ..spectra.tables import Grid, RejectedPoint
from .cloud import Cloud
from .task import Task


class Purpose(Enum):
    FIT = auto()
    CHECK = auto()
    ROUGH = auto()
    """For the fit, by the rough calculation."""
    PAIR = auto()
    """For the fit, by both calculations: their difference corrects the rough runs."""


class Request(NamedTuple):
    coordinates: Array
    """(n_draws, n), which share the slow ones."""
    purpose: Purpose


@dataclass(frozen=True, eq=False)
class BoltzmannRun:
    """Positions are values of the parameters, since other priors have other coordinates."""

    values: Array
    cosmologies: Array
    vectors: Array
    """`Tables.to_vector`, or NaN where the calculation failed."""
    is_rough: bool
    corrections: Array
    """For a pair, its `vectors` less the rough ones; else no rows."""
    is_check: bool
    ends: Array
    """Of the priors for which it was made."""
    home: Array
    """Samples of the posterior around which it was drawn; none if over the whole prior."""


class TablePoints(NamedTuple):
    """One row each."""

    coordinates: Array
    vectors: Array
    run: Array
    """Which run it came from."""
    is_check: Array
    """Whether it is kept out of every fit."""
    is_rough: Array

    def where(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self))

    @property
    def failed(self) -> Array:
        return np.isnan(self.vectors[:, 0])

    @property
    def n_runs(self) -> int:
        return len(np.unique(self.run))


@dataclass(frozen=True, eq=False)
class Pool:
    """Only the first process holds the runs. Those of earlier start-ups are `spare`, until they
    turn out to have been drawn for the same region."""

    task: Task
    runs: tuple[BoltzmannRun, ...]
    spare: tuple[BoltzmannRun, ...]

    @classmethod
    def from_cache(cls, task: Task, workers: Workers) -> Self:
        entry = _entry(task)
        stored = filter(None, map(entry.part, entry.parts())) if workers.is_root else ()
        runs = (from_arrays(BoltzmannRun, arrays) for arrays in stored)
        return cls(task, (), tuple(r for r in runs if task.space.gives(r.values, r.cosmologies)))

    def serving(self, cloud: Cloud | None) -> Self:
        """With the spare runs that suit this cloud, or the whole prior. The checks that were drawn
        elsewhere say nothing of it, and go into the fit."""
        taken = [run for run in self.spare if self._suits(run, cloud)]
        runs = [r if self._suits(r, cloud) else replace(r, is_check=False) for r in self.runs]
        spare = tuple(run for run in self.spare if run not in taken)
        return replace(self, runs=(*runs, *taken), spare=spare)

    def _suits(self, run: BoltzmannRun, cloud: Cloud | None) -> bool:
        space = self.task.space
        has_same_ends = np.array_equal(run.ends, space.ends)
        if cloud is None or not len(run.home):
            return has_same_ends and cloud is None and not len(run.home)
        return (has_same_ends or not run.is_check) and cloud.resembles(space.coordinates(run.home))

    def points(self, cloud: Cloud | None, radius: float) -> TablePoints:
        """Those within the prior, and not much further than `radius` from a cloud."""
        return self._within(self.runs, cloud, radius)

    def corrections(self, cloud: Cloud | None, radius: float) -> TablePoints:
        """Likewise, the points of the pairs, with their corrections for vectors."""
        pairs = [replace(r, vectors=r.corrections) for r in self.runs if len(r.corrections)]
        return self._within(pairs, cloud, radius)

    def _within(
        self, runs: Sequence[BoltzmannRun], cloud: Cloud | None, radius: float
    ) -> TablePoints:
        space, sizes = self.task.space, [len(run.values) for run in runs]
        values = np.vstack([np.zeros((0, len(space))), *(run.values for run in runs)])
        points = TablePoints(
            space.coordinates(values),
            np.vstack([np.zeros((0, self.task.grid.size), "f4"), *(r.vectors for r in runs)]),
            np.repeat(np.arange(len(sizes)), sizes),
            np.repeat(np.array([run.is_check for run in runs], bool), sizes),
            np.repeat(np.array([run.is_rough for run in runs], bool), sizes),
        )
        inside = np.all(np.abs(points.coordinates) <= 1 + 1e-6, axis=1)
        if cloud:
            inside &= cloud.distance(points.coordinates) <= 1.2 * radius
        return points.where(inside)

    def with_runs(self, requests: Sequence[Request], cloud: Cloud | None, workers: Workers) -> Self:
        """All processes call this together, with the same requests."""
        space, entry, runs = self.task.space, _entry(self.task), list(self.runs)
        home = space.values(cloud.samples) if cloud else np.zeros((0, len(space)))
        values = [space.values(request.coordinates) for request in requests]
        jobs = [
            (self.task.tabulation, space.cosmologies(rows), request.purpose)
            for rows, request in zip(values, requests, strict=True)
        ]
        for i, results in workers.in_processes(_boltzmann, jobs, "Boltzmann runs"):
            if workers.is_root:
                is_check = requests[i].purpose is Purpose.CHECK
                run = BoltzmannRun(values[i], jobs[i][1], *results, is_check, space.ends, home)
                entry.save_part(f"{len(runs):05}-{digest(run.cosmologies)}", to_arrays(run))
                runs.append(run)
        return replace(self, runs=tuple(runs))


def _entry(task: Task) -> Entry:
    """Not by the priors or the data, so that a change in those finds the same runs. But by
    their blinding, which must leave no trace in the result once it is removed."""
    return Entry.of(_boltzmann, task.tabulation, list(task.space.cosmological), *task.blindings)


def grid_with_runs(task: Task) -> Grid:
    """The task's, or one that reaches smaller scales if only that has runs in the cache."""
    grid = task.grid
    per_reach = task.settings.k_needed(replace(grid, k_reach=1))
    deeper = (
        replace(grid, k_reach=k / per_reach) for k in K_LADDER if k > per_reach * grid.k_reach
    )
    return next((g for g in (grid, *deeper) if _entry(replace(task, grid=g)).parts()), grid)


def _boltzmann(job: tuple[Tabulation, Array, Purpose]) -> tuple[Array, bool, Array]:
    """A run's `vectors`, `is_rough` and `corrections`. Only the full calculation can say that a
    point fails, so it takes over wherever the rough one does."""
    tabulation, cosmologies, purpose = job
    none = np.zeros((0, tabulation.grid.size), "f4")
    if purpose in (Purpose.FIT, Purpose.CHECK) or not tabulation.rough:
        return _vectors(tabulation, cosmologies), False, none
    rough = _vectors(tabulation.rough, cosmologies)
    if purpose is Purpose.ROUGH and not np.isnan(rough).any():
        return rough, True, none
    full = _vectors(tabulation, cosmologies)
    return full, False, full - rough


def _vectors(tabulation: Tabulation, cosmologies: Array) -> Array:
    """In single precision, which holds ln P to 10⁻⁶."""
    vectors = np.full((len(cosmologies), tabulation.grid.size), np.nan, "f4")
    for vector, record in zip(vectors, cosmologies, strict=True):
        params: Mapping[str, float] = dict(zip(record.dtype.names, record.tolist(), strict=True))
        with suppress(RejectedPoint):
            vector[:] = tabulation.vector(params)
    return vectors
