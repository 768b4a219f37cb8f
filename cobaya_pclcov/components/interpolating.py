"""The theory's tables: from the interpolation where it can vouch for them, and else directly."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from cobaya.likelihoods.one import one

from ..common import Array, log, warn_unused
from ..interpolation import builder
from ..interpolation.cloud import Cloud
from ..interpolation.interpolant import Interpolant
from ..interpolation.pool import grid_with_runs
from ..interpolation.task import Task
from ..parallel.cluster import last_words, start_workers
from ..parallel.counts import SharedCounter
from ..spectra.tables import Grid, Tables
from .roles import TablesUser
from .run import Run
from .space import space_of

_MOST = 5  # interpolations in one run


class TablesSource:
    """
    Attributes:
        interpolant: The one that was made at start-up, if any.
    """

    def __init__(self, model: Any, grid: Grid, interpolate: str) -> None:
        """All MPI ranks must make one together."""
        run, likelihoods = Run(model.info()), model.likelihood.values()
        judges = [like.judge() for like in likelihoods if isinstance(like, TablesUser)]
        self.calculator, self.grid = run.calculator, grid
        self.interpolant: Interpolant | None = None
        self._further: list[Interpolant | None] = []
        self._counts = SharedCounter()
        # The outskirts have no weight, unless a likelihood that it has not seen pulls there.
        self._roughly = all(isinstance(like, TablesUser | one) for like in likelihoods)
        if interpolate == "false" or not judges:
            return
        space = space_of(run, judges, model.prior)
        if not space and interpolate == "true":
            warn_unused([("interpolate", "no cosmological parameter varies")])
        elif len(space) > builder.MAX_PARAMETERS:
            log.warning(
                "Calling CCL at every step: %d parameters change the cosmology, and at most %d "
                "can be interpolated.",
                len(space),
                builder.MAX_PARAMETERS,
            )
        elif space:
            loops = {name: varies for judge in judges for name, varies in judge.loops.items()}
            task = Task(
                run.settings,
                replace(grid, has_loops=bool(loops)),
                space,
                [judge.residuals for judge in judges],
                [name for name, varies in loops.items() if varies],
                builder.TOLERANCE,
                sorted({judge.blinding for judge in judges if judge.blinding}),
            )
            self.grid = start_workers().once(lambda: grid_with_runs(task))
            self._task = replace(task, grid=self.grid)
            self.interpolant = self._announced(builder.interpolant_for(self._task))

    def __call__(self, inputs: Mapping[str, float], sampled: Mapping[str, float]) -> Tables:
        """`sampled` has the parameters of which the `inputs` may be functions."""
        if self.interpolant:
            self.calculator.checked(inputs)
            point = self._coordinates(sampled)
            interpolant = self._serving(point, roughly=self._roughly)
            self._counts["within" if interpolant else "beyond"] += 1
            if interpolant:
                return Tables.from_vector(interpolant(point), self.grid).short_of_the_pole()
        return self.calculator.tables(inputs, self.grid)

    @contextmanager
    def choosing(self, *, roughly: bool) -> Iterator[None]:
        """For a sampler that knows at which points the outskirts are good enough."""
        before, self._roughly = self._roughly, roughly
        try:
            yield
        finally:
            self._roughly = before

    def is_quick(self, sampled: Mapping[str, Array], *, roughly: bool) -> Array:
        """Whether each of many points is interpolated."""
        points = self._coordinates(sampled)
        return np.array([bool(self._serving(point, roughly=roughly)) for point in points], bool)

    def extend(self, sampled: Mapping[str, Array]) -> None:
        """Interpolate around these samples as well. All MPI ranks must call this together."""
        if not self.interpolant or len(self._further) + 1 >= _MOST:
            return
        space, first = self._task.space, self.interpolant.region.cloud
        points = self._coordinates(sampled)
        points = points[np.abs(points).max(axis=1) <= 1]
        if len(points) > 100:
            log.info("Part of the posterior lies beyond the interpolation; extending it.")
            nuisance = first.nuisance if first else space.nuisance_starts
            for index, name in enumerate(space.nuisance):
                if name in sampled:
                    nuisance = np.where(
                        np.arange(len(nuisance)) == index, np.median(sampled[name]), nuisance
                    )
            focus = start_workers().agree(Cloud.of(points[-800:], space.amplitude, nuisance))
            self._further.append(self._announced(builder.interpolant_for(self._task, focus)))

    def located(self) -> dict[str, Array]:
        """Samples of the parameters from the posterior that the interpolation has found, if any.
        Those of a nuisance parameter are all its best value."""
        if not (self.interpolant and (cloud := self.interpolant.region.cloud)):
            return {}
        space, ones = self._task.space, np.ones(len(cloud.samples))
        columns = [*space.values(cloud.samples).T, *(best * ones for best in cloud.nuisance)]
        return dict(zip([*space.cosmological, *space.nuisance], columns, strict=True))

    @property
    def cosmological(self) -> list[str]:
        """The sampled parameters that are interpolated."""
        return list(self._task.space.cosmological) if self.interpolant else []

    def report(self) -> None:
        if not self.interpolant:
            return
        counts = sum(last_words(self._counts, "interpolated points"), Counter[str]())
        if counts["beyond"]:
            log.info(
                "%d cosmologies lay beyond the interpolation and were computed directly; "
                "%d lay within.",
                counts["beyond"],
                counts["within"],
            )

    def _coordinates(self, sampled: Mapping[str, Any]) -> Array:
        space = self._task.space
        return space.coordinates(np.array([sampled[name] for name in space.cosmological]).T)

    def _serving(self, point: Array, *, roughly: bool) -> Interpolant | None:
        """One in whose core the point lies comes first."""
        known = list(filter(None, (self.interpolant, *self._further)))
        for rough in (False, True) if roughly else (False,):
            for interpolant in known:
                if interpolant.region.holds(point, roughly=rough):
                    return interpolant
        return None

    def _announced(self, found: Interpolant | None) -> Interpolant | None:
        if found:
            rest = "Elsewhere it is called directly"
            if found.region.cloud and not self._roughly:
                core = found.region.core
                rest = f"Other likelihoods may pull, so it is called directly beyond {core:.0f} σ"
            log.info("Interpolating CCL: %s. %s.", found.report, rest)
        return found
