"""Running, storing and averaging the probes of the exact covariance."""

from collections.abc import Mapping
from functools import partial
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from ....common import Array
from ....parallel.workers import Workers
from ...estimator.decoupling import Decoupling
from .columns import Columns

_PILOT = 3  # probes that every band starts with, and more where it has few modes
_FEW = 6  # components, up to which that holds
_BASIS_CHUNK = 4  # basis vectors per task
_REGRESSION = 8  # probes needed to fit a further control to them


class Checkpoints(Protocol):
    """Where finished probes are kept, so that a run can resume. A dict will do."""

    def get(self, name: str, /) -> Array | None: ...

    def __setitem__(self, name: str, values: Array, /) -> None: ...


class Estimate(NamedTuple):
    column: Array
    """X_p, (n_points, n_sources)."""
    variance: Array
    """The band's share of the covariance's diagonal, 2 Σ X_p D_p over the sources; (n_points,)."""
    errors: Array
    """(n_probes, n_points), such that errorsᵀ errors is the covariance of that estimate."""


def pilot_size(n_modes: float, n_components: int = 1) -> int:
    """The many spectra of many components show the scatter of fewer probes."""
    count = (_PILOT + int(60 / np.sqrt(n_modes))) * min(np.sqrt(_FEW / n_components), 1)
    return int(min(max(round(count), 2), n_modes))


class ProbeSampler:
    """Runs and remembers probes. A band whose count reaches its limit uses its complete basis.

    Attributes:
        columns: Those that probe each band; the caller adds them.
    """

    def __init__(
        self, decoupling: Decoupling, seed: int, workers: Workers, store: Checkpoints
    ) -> None:
        self._decoupling, self._seed, self._workers, self._store = decoupling, seed, workers, store
        self.columns: dict[int, Columns] = {}
        self._results: dict[tuple[str, int, int], Array] = {}
        self._estimates: dict[int, tuple[int, Estimate]] = {}

    def limit(self, band: int) -> int:
        return int(self.columns[band].basis_sizes[band])

    def estimates(self, counts: Mapping[int, int]) -> dict[int, Estimate]:
        """From so many probes of each band."""
        new = {b: n for b, n in counts.items() if self._estimates.get(b, (0,))[0] != n}
        tasks = {band: self._tasks(band, count) for band, count in new.items()}
        self._run([task for band in tasks.values() for task in band if task not in self._results])
        self._estimates |= {band: (new[band], self._estimate(own)) for band, own in tasks.items()}
        return {band: self._estimates[band][1] for band in counts}

    def _tasks(self, band: int, count: int) -> list[tuple[str, int, int]]:
        if count == self.limit(band):
            return [("basis", band, start) for start in range(0, count, _BASIS_CHUNK)]
        return [("random", band, index) for index in range(count)]

    def _run(self, tasks: list[tuple[str, int, int]]) -> None:
        names = {task: "{}_{}_{}".format(*task) for task in tasks}
        stored = self._workers.once(lambda: {t: self._store.get(name) for t, name in names.items()})
        self._results.update({task: found for task, found in stored.items() if found is not None})
        missing = [task for task in tasks if task not in self._results]
        for (columns, kind), own in groupby(missing, lambda task: (self.columns[task[1]], task[0])):
            job = partial(self._probe, columns.in_batches() if kind == "random" else columns)
            for batch in self._workers.batches(job, list(own), "Probes"):
                self._results.update(batch)
                for task, found in batch.items() if self._workers.is_root else ():
                    self._store[names[task]] = found

    def _probe(self, columns: Columns, task: tuple[str, int, int]) -> Array:
        """A flattened column, followed by the probe's two excesses of power."""
        kind, band, index = task
        if kind == "random":
            return np.append(*columns.correction(band, (self._seed, band, index)))
        members = range(index, min(index + _BASIS_CHUNK, self.limit(band)))
        return np.append(sum(columns.from_basis(band, member) for member in members), [0, 0])

    def _estimate(self, tasks: list[tuple[str, int, int]]) -> Estimate:
        (kind, band, _), count = tasks[0], len(tasks)
        weights = self._decoupling.weights(band)
        results = np.array([self._results[task] for task in tasks])
        samples = results[:, :-2].reshape(count, *weights.shape)  # [probe, point, source]
        if kind == "basis":
            column, errors = samples.sum(axis=0), np.zeros((1, len(weights)))
        else:
            samples = _regress_out(results[:, -2:], samples)
            column = self.columns[band].approximate(band) + samples.mean(axis=0)
            shares = 2 * np.sum(samples * weights, axis=2)
            errors = (shares - shares.mean(axis=0)) / np.sqrt(count * (count - 1))
        column = column + self.columns[band].without_self_pairs(band)
        return Estimate(column, 2 * np.sum(column * weights, axis=1), errors)


def _regress_out(excess: Array, samples: Array) -> Array:
    """Remove the scatter that follows the probes' `excess`, whose mean is zero.

    What the NKA misses arises at the edges of the masks, where the leakage is. Each probe takes its
    slopes from the others alone, which keeps the mean unbiased. `excess` is (n_probes, 2), and
    `samples` has the probes on its first axis.
    """
    count = len(samples)
    if count < _REGRESSION:
        return samples
    mixing = np.eye(count)
    for probe in range(count):
        others = np.arange(count) != probe
        slopes = np.linalg.pinv(excess[others] - excess[others].mean(axis=0))
        mixing[probe, others] = -excess[probe] @ slopes
    return np.tensordot(mixing, samples, 1)
