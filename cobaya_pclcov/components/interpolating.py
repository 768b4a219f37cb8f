"""The theory's tables: from the interpolation where it can vouch for them, and else directly."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common import Array, log, warn_unused
from ..interpolation.builder import MAX_PARAMETERS, Builder
from ..interpolation.interpolant import Interpolant
from ..interpolation.pool import grid_with_runs
from ..io.cache import Entry
from ..parallel.cluster import start_workers
from ..spectra.parameters import complete
from ..spectra.tables import Grid, Tables
from .roles import Judge
from .run import Run
from .space import space_of


class TablesSource:
    def __init__(self, run: Run, grid: Grid, judges: Sequence[Judge], interpolate: str) -> None:
        """All MPI ranks must make one together."""
        self.calculator, self.grid = run.calculator, grid
        self.interpolant: Interpolant | None = None
        self._counts = {"interpolated": 0, "direct": 0}
        if interpolate == "false" or not judges:
            return
        self._space = space = space_of(run, judges)
        if not space and interpolate == "true":
            warn_unused([("interpolate", "no cosmological parameter varies")])
        elif len(space) > MAX_PARAMETERS:
            log.warning(
                "Calling CCL at every step: %d parameters change the cosmology, and at most %d "
                "can be interpolated.",
                len(space),
                MAX_PARAMETERS,
            )
        elif space:
            self.interpolant = self._interpolant(judges)

    def __call__(self, inputs: Mapping[str, float], sampled: Mapping[str, float]) -> Tables:
        """`sampled` has the parameters of which the `inputs` may be functions."""
        if self.interpolant:
            self.calculator.checked(inputs)
            values = np.array([sampled[name] for name in self._space.cosmological])
            vector = self.interpolant(self._space.coordinates(values))
            self._counts["direct" if vector is None else "interpolated"] += 1
            if vector is not None:
                return Tables.from_vector(vector, self.grid)
        return self.calculator.tables(inputs, self.grid)

    def report(self) -> None:
        if self._counts["direct"]:
            log.info(
                "%(direct)d cosmologies lay beyond the interpolation and were computed directly; "
                "%(interpolated)d lay within.",
                self._counts,
            )

    def _interpolant(self, judges: Sequence[Judge]) -> Interpolant | None:
        space, workers = self._space, start_workers()
        loops = {name: varies for judge in judges for name, varies in judge.loops.items()}
        grid = replace(self.grid, has_loops=bool(loops))
        self.grid = workers.once(lambda: grid_with_runs(self.calculator, grid, space))
        # Two points pin down the fixed parameters, and the functions that give the inputs.
        probes = [complete(space.point(space.values(np.full(len(space), x)))) for x in (-0.3, 0.4)]
        priors = list(space.cosmological.items()), space.nuisance
        keys = list(judges)
        entry = Entry("interpolation", self.calculator.tabulation(self.grid), priors, probes, keys)

        def residuals(tables: Tables, inputs: Mapping[str, float]) -> Array:
            return np.concatenate([judge.residuals(tables, inputs) for judge in judges])

        if stored := workers.once(entry.load):
            found: Interpolant | None = Interpolant.from_arrays(stored)
        else:
            log.info("Preparing to interpolate CCL, once. `interpolate: false` skips this.")
            switches = [name for name, varies in loops.items() if varies]
            found = Builder(self.calculator, self.grid, space, residuals, switches).build(workers)
            if found and workers.is_root:
                entry.save(found.to_arrays())
        if found:
            log.info("Interpolating CCL: %s. Elsewhere it is called directly.", found.report)
        return found
