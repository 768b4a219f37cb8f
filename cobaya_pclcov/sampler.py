"""The Cobaya sampler: the posterior of a few parameters on a regular grid."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.sampler import Sampler

from . import __version__
from .common import Array, InputError, shortened, warn_unused
from .components.posterior import detail_names, details_of
from .components.priors import prior_width
from .components.reporting import options_of, reporting
from .components.samples import collection_of, log_constraints
from .inference.extent import find_extent
from .inference.grid import SUFFIX, PosteriorGrid
from .options.sections import Section, as_number
from .options.sizes import refuse_above
from .parallel.cluster import start_workers

_MAX_CELLS = 10**7
_LONG_TAILS = 1000  # in widths of the prior
_NEGLIGIBLE = 1e-15  # cells of less weight are not written as samples


class GridScan(Sampler):
    """Scans all sampled parameters on a regular grid, and writes weighted samples."""

    def initialize(self) -> None:
        self._workers = start_workers()
        self._names = list(self.model.parameterization.sampled_params())
        self._bounds = np.array([pdf.support() for pdf in self.model.prior.pdf]).reshape(-1, 2)
        self._collection: Any = None
        self._path = Path(self.output.add_suffix(SUFFIX[1:], ".")) if self.output else None
        with reporting(self):
            self._parse(Section("", options_of(self), None))

    def get_version(self) -> str:
        return __version__

    def run(self) -> None:
        with reporting(self):
            grid = self._grid = self._workers.once(self._load) or self._new_grid()
            # The slowest parameter changes least often, so that Cobaya can reuse its results.
            costs = [len(self.model.sampled_dependence[name]) for name in self._names]
            cells: Array = np.arange(grid.logpost.size).reshape(grid.logpost.shape)
            cells = cells.transpose(np.argsort(np.negative(costs), kind="stable")).ravel()
            missing = cells[np.isnan(grid.logpost.flat[cells])].tolist()
            self.mpi_info("Evaluating %d of the %d cells.", len(missing), len(cells))
            for batch in self._workers.batches(self._evaluate, missing, "Grid", threads=False):
                for cell, (logpost, details) in batch.items():
                    grid.logpost.flat[cell] = logpost
                    grid.details[np.unravel_index(cell, grid.logpost.shape)] = details
                if self._path and self._workers.is_root:
                    grid.save(self._path)
            if not np.isfinite(grid.logpost.max()):
                raise InputError("range: the posterior is zero in every cell. Move the range.")
        self._collection = self._samples()
        if self._workers.is_root:
            self._report()

    def samples(self, *, to_getdist: bool = False, **kwargs: Any) -> Any:
        return self._collection.to_getdist() if to_getdist else self._collection

    def products(self, **kwargs: Any) -> dict[str, Any]:
        """`sample`: the weighted samples. `grid`: the `PosteriorGrid`."""
        return {"sample": self.samples(**kwargs), "grid": self._grid}

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[Any]:
        grid = re.compile(output.prefix_regexp_str + re.escape(SUFFIX[1:]) + "$")
        return [(output.collection_regexp(name=None), None), (grid, None)]

    def _parse(self, options: Section) -> None:
        names = self._names
        if not names:
            raise InputError("params: there is nothing to scan. Give a parameter a prior.")
        if isinstance(options.raw("points"), Mapping):
            points = options.section("points", names)
            points.require(*names)
            self._shape = tuple(points.integer(name, least=2) for name in names)
        else:
            self._shape = (options.integer("points", 50, least=2),) * len(names)
        if math.prod(self._shape) > _MAX_CELLS:
            shape = " × ".join(f"{count:g}" for count in self._shape)
            raise InputError(f"points: {shape} makes too many cells. Lower it, or use mcmc.")
        refuse_above(options, sigmas=1e4)
        self._sigmas = options.number("sigmas", 5, above=0)
        self._limits = np.full((len(names), 2), np.nan)
        if isinstance(options.raw("range"), Mapping):
            ranges = options.section("range", names)
            for index, name in enumerate(names):
                given = ranges.raw(name)
                if given not in (None, "auto"):
                    ends = (
                        [as_number(end) for end in given] if isinstance(given, list | tuple) else []
                    )
                    clipped = np.clip(np.array(ends, float), *self._bounds[index])
                    if len(ends) != 2 or not clipped[0] < clipped[1]:
                        raise ranges.error(name, "expected [low, high], inside the prior.")
                    self._limits[index] = clipped
        elif options.choice("range", ("auto", "prior")) == "prior":
            self._limits = self._search_bounds()
            if heavy := [names[index] for index in self._heavy_tailed()]:
                raise InputError(
                    f"range: the prior of {heavy[0]} has tails too long for a grid. Use auto, or "
                    f"{{{heavy[0]}: [low, high]}}."
                )
        if self._sigmas != 5 and not np.isnan(self._limits).any():
            warn_unused([("sigmas", "`range` leaves no parameter on auto")])

    def _search_bounds(self) -> Array:
        tails = [pdf.interval(1 - 1e-9) for pdf in self.model.prior.pdf]
        bounds = np.where(np.isfinite(self._bounds), self._bounds, tails)
        return np.where(np.isnan(self._limits), bounds, self._limits)

    def _heavy_tailed(self) -> list[int]:
        """The parameters whose priors' bulk is a speck in the range that is searched."""
        widths = [prior_width(pdf) for pdf in self.model.prior.pdf]
        spans = np.ptp(self._search_bounds(), axis=1)
        return np.flatnonzero(spans > _LONG_TAILS * np.array(widths)).tolist()

    def _load(self) -> PosteriorGrid | None:
        if not (self._path and self._path.exists()):
            return None
        grid = PosteriorGrid.load(self._path)
        if (grid.names, grid.logpost.shape, grid.columns) != (
            self._names,
            self._shape,
            detail_names(self.model),
        ):
            raise InputError(
                f"output: '{self._path}' holds another grid. Start afresh with --force."
            )
        return grid

    def _new_grid(self) -> PosteriorGrid:
        limits = self._limits
        if np.isnan(limits).any():
            self.mpi_info("Looking for the peak of the posterior.")
            limits = np.where(np.isnan(limits), self._workers.once(self._find_limits), limits)
        ranges = zip(self._names, limits, strict=True)
        self.mpi_info("Ranges: %s.", shortened(f"{n} {a:.6g} to {b:.6g}" for n, (a, b) in ranges))
        columns = detail_names(self.model)
        details = np.full((*self._shape, len(columns)), np.nan)
        return PosteriorGrid(self._names, limits, np.full(self._shape, np.nan), columns, details)

    def _find_limits(self) -> Array:
        rng, bounds = np.random.default_rng(self.seed or 0), self._search_bounds()
        reference = self.model.prior.reference(warn_if_no_ref=False, random_state=rng)
        starts = [np.clip(reference, *bounds.T), bounds.mean(axis=1)]
        starts += list(rng.uniform(bounds[:, 0], bounds[:, 1], (10 * len(bounds), len(bounds))))
        points = np.array(starts)
        for index in self._heavy_tailed():
            pdf = self.model.prior.pdf[index]
            drawn = [pdf.median(), *pdf.rvs(len(points) - 2, random_state=rng)]
            points[1:, index] = np.clip(drawn, *bounds[index])
        return find_extent(lambda x: self.model.logpost(x), list(points), bounds, self._sigmas)

    def _evaluate(self, cell: int) -> tuple[float, Array | float]:
        result = self.model.logposterior(self._grid.point(cell))
        if not np.isfinite(result.logpost):
            return -np.inf, np.nan
        return result.logpost, details_of(result)

    def _samples(self) -> Any:
        output = self.output if self._workers.is_root else None
        grid, weights = self._grid, self._grid.weights.ravel()
        cells = np.flatnonzero(weights > _NEGLIGIBLE)
        values = np.array([grid.point(cell) for cell in cells.tolist()])
        details = grid.details.reshape(len(weights), -1)[cells]
        return collection_of(self.model, output, values, weights[cells], details, self.seed or 0)

    def _report(self) -> None:
        for fault in self._grid.faults(self._bounds):
            self.log.warning("%s", fault)
        log_constraints(self.log, self._collection)
