"""Tuning and running the chains on a density."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common import Array
from ...parallel.workers import Workers
from ..sketch import Sketch
from .hamiltonian import FINER, Dynamics, LogDensity
from .health import effective_sizes

N_CHAINS = 64
_GROUPS = 2  # of chains, which run side by side
_STAGES, _MOVES = 6, 30  # of tuning, at most, and the trajectories in each
_MAX_THINNING = 40
_INDEPENDENT = 0.55  # the least effective share of the samples that are worth evaluating


@dataclass(frozen=True, eq=False)
class Chains:
    points: Array
    """(N_CHAINS, n)."""
    sketch: Sketch
    """Of where they have been."""
    step: float
    thinning: int
    """The trajectories from one sample to the next that is nearly independent."""

    def tuned(
        self, density: LogDensity, dynamics: Dynamics, workers: Workers, seed: list[int]
    ) -> Self:
        """After as many stages as it takes for their covariance to settle."""
        points, sketch = self.points, self.sketch
        for stage in range(_STAGES):
            visited, step = _run(
                density, dynamics, points, _MOVES, 1, workers, [*seed, stage], True
            )
            points, visited = visited[:, -1], visited[:, _MOVES // 4 :]
            found = Sketch.of(visited.reshape(-1, points.shape[1]))
            # A little of the last one keeps a direction open in which the chains have not moved.
            found = Sketch(found.mean, 0.99 * found.covariance + 0.01 * sketch.covariance)
            ratios = np.linalg.svd(sketch.whitening @ found.root, compute_uv=False)
            sketch, dynamics = found, replace(dynamics, sketch=found, step=step)
            sizes = effective_sizes(visited)
            noise = np.sqrt(len(ratios) / np.median(sizes))
            if np.all(np.abs(np.log(ratios)) < 0.15 + 1.3 * noise):
                break
        thinning = np.ceil(1.3 * visited[..., 0].size / sizes.min())
        return type(self)(points, sketch, dynamics.step, int(np.clip(thinning, 2, _MAX_THINNING)))

    def run(
        self, density: LogDensity, dynamics: Dynamics, count: int, workers: Workers, seed: list[int]
    ) -> tuple[Self, Array]:
        """The chains after `count` more samples each, and those, (N_CHAINS, count, n)."""
        samples, _ = _run(
            density, dynamics, self.points, count, self.thinning, workers, seed, False
        )
        return replace(self, points=samples[:, -1]), samples

    def independent(
        self, density: LogDensity, dynamics: Dynamics, count: int, workers: Workers, seed: list[int]
    ) -> tuple[Self, Array]:
        """The same, after the thinning has been raised as far as the samples show it must be."""
        chains = self
        for attempt in range(4):
            chains, samples = chains.run(density, dynamics, count, workers, [*seed, attempt])
            spreads = np.abs(samples - samples.mean(axis=(0, 1)))
            share = effective_sizes(np.dstack([samples, spreads])).min() / samples[..., 0].size
            if share > _INDEPENDENT or chains.thinning > 4 * _MAX_THINNING:
                break
            chains = replace(chains, thinning=int(np.ceil(chains.thinning * min(0.8 / share, 3))))
        return chains, samples


def _run(
    density: LogDensity,
    dynamics: Dynamics,
    points: Array,
    count: int,
    thinning: int,
    workers: Workers,
    seed: list[int],
    adapts: bool,
) -> tuple[Array, float]:
    def group(index: int) -> tuple[Array, float]:
        rng, own = np.random.default_rng([*seed, index]), dynamics
        moves = 0
        here, samples, steps = np.split(points, _GROUPS)[index], [], []
        for _ in range(count):
            for _ in range(thinning):
                finer = FINER[(moves := moves + 1) % len(FINER)]
                here, accepted = own.move(density, here, rng, finer)
                own = own.adapted(accepted) if adapts and finer == 1 else own
            samples.append(here)
            steps.append(own.step)
        return np.stack(samples, axis=1), float(np.median(steps[count // 2 :]))

    samples, steps = zip(*workers.map(group, range(_GROUPS)), strict=True)
    return np.concatenate(samples), float(np.mean(steps))
