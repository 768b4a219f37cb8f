"""Running the Boltzmann code, fitting and checking, until the fit is good where it matters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..common import Array, log
from ..parallel.workers import Workers, one_blas_thread
from ..spectra.cosmology import Calculator
from ..spectra.tables import Grid, RejectedPoint, Tables
from . import design
from .interpolant import Interpolant, Region
from .polynomial import Polynomial
from .pool import Evaluations, Pool
from .posterior import Posterior, Residuals, locate
from .space import Space

TOLERANCE = 0.05  # in Δχ², at every check point in the posterior
MAX_PARAMETERS = 10

_FEW = 3  # up to this many parameters, it tries to cover the whole prior
_CORE = 5.0  # standard deviations, beyond which the tolerance grows with their cube
_RADII = (16, 16, 16, 16, 14, 12, 10, 7)  # of the region, round by round
_GROWTH = 1.5  # of the number of runs, round by round
_NEGLIGIBLE = 1e-8, 1e-4  # in Δχ², for a fit over the prior and for one around the posterior
_DERIVED = 200  # an error of 0.1% in a derived parameter counts as Δχ² = 0.04
_CHECK_RUNS = 8  # in the posterior, and as many again on its outskirts
_ON = 0.5  # the least size of a switch in the checks

Runs = list[tuple[Array, bool]]


@dataclass(frozen=True, eq=False)
class _Attempt:
    interpolant: Interpolant
    error: float
    """The largest Δχ² at the checks, over what their distance from the posterior allows for."""
    core_error: float
    """The same in the posterior alone."""


def _allowance(distance: Array) -> Array:
    """The factor on the tolerance. Far out, a point need only be seen to have no weight."""
    return np.maximum(distance / _CORE, 1) ** 3


class Builder:
    """The first process fits; all processes share the runs."""

    def __init__(
        self,
        calculator: Calculator,
        grid: Grid,
        space: Space,
        residuals: Residuals,
        switches: Sequence[str] = (),
    ) -> None:
        """`switches` are free parameters that hide part of the tables when they are near 0."""
        self._switches = switches
        self._calculator, self._grid, self._space = calculator, grid, space
        self._residuals = residuals
        self._n_slow, n_fast = int(space.is_slow.sum()), int((~space.is_slow).sum())
        self._n_draws = min(2 + 2 * n_fast, 6) if n_fast else 1
        self._nuisance = np.array([prior.start for prior in space.nuisance.values()])
        self._best: _Attempt | None = None
        self._complaint = "no run succeeded"

    def build(self, workers: Workers) -> Interpolant | None:
        """None, after a warning, if the direct calculation has to serve."""
        self._pool = Pool(self._calculator, self._grid, self._space, workers)
        plan = self._plan()

        def step() -> Runs | None:
            with one_blas_thread():
                return next(plan, None)

        while (runs := workers.once(step)) is not None:
            self._pool.add(runs)
        best = workers.agree(self._best)
        if best and best.error < TOLERANCE:
            return best.interpolant
        log.warning(
            "Calling CCL at every step, which is slower, because the interpolation failed: %s. "
            "Fewer or narrower priors may let it succeed.",
            best.interpolant.report if best else self._complaint,
        )
        return None

    def _plan(self) -> Iterator[Runs]:
        """Asks for runs, and finds them in the pool when it goes on."""
        try:
            yield from self._over_prior()
            if not (self._best and self._best.error < TOLERANCE / 5):
                yield from self._around_posterior()
        except RejectedPoint as reason:
            self._complaint = str(reason)

    def _over_prior(self) -> Iterator[Runs]:
        """To high accuracy for a few parameters; for many, just enough to find the posterior."""
        is_slow, is_few = self._space.is_slow, len(self._space) <= _FEW
        wanted = (4, 14, 28, 50)[self._n_slow] if is_few else 6 + 2 * self._n_slow
        for rounds_left in (2, 1, 0):
            runs: Runs = []
            for is_check, count in ((False, wanted), (True, _CHECK_RUNS * is_few)):
                points = self._inside(None, 0)
                have = points.where(points.is_check == is_check).n_runs
                draws = min(self._n_draws, 2) if is_check else self._n_draws
                new = design.over_prior(
                    is_slow, have, max(count - have, 0), draws, seed=9 * is_check
                )
                runs += [(run, is_check) for run in new]
            yield runs
            if not is_few:
                return
            # Few parameters are cheap, and a grid scan may visit any part of the prior.
            aim = TOLERANCE / (25 if rounds_left == 2 else 5)
            error = self._attempt(None, 0).error
            if error <= aim or error > TOLERANCE * 100**rounds_left:
                return
            wanted = int(_GROWTH * wanted)

    def _around_posterior(self) -> Iterator[Runs]:
        wanted = 6 + self._n_slow * (self._n_slow + 1)
        posterior = self._locate(None, 0)
        for radius in _RADII:
            if runs := self._missing(posterior, radius, wanted, 0):
                yield runs
            previous, posterior = posterior, self._locate(posterior, radius)
            if previous.distance(posterior.centre) > radius / 4:
                log.info("The posterior lies elsewhere than the last fit said; following it.")
                continue
            yield self._missing(posterior, radius, 0, _CHECK_RUNS)
            # Half the tolerance at a few dozen checks leaves room for the points between them.
            attempt = self._attempt(posterior, radius)
            if attempt.core_error < TOLERANCE / 2 and attempt.error < TOLERANCE:
                self._best = attempt
                return
            points = self._inside(posterior, radius)
            wanted = int(_GROWTH * max(wanted, points.where(~points.is_check).n_runs))
        self._complaint = "the posterior moved with every fit"

    def _inside(self, posterior: Posterior | None, radius: float) -> Evaluations:
        points = self._pool.points()
        inside = np.all(np.abs(points.coordinates) <= 1 + 1e-6, axis=1)
        if posterior:
            inside &= posterior.distance(points.coordinates) <= 1.2 * radius
        return points.where(inside)

    def _missing(self, posterior: Posterior, radius: float, n_fit: int, n_check: int) -> Runs:
        """The runs that the region lacks of these numbers."""
        points, rng = self._inside(posterior, radius), np.random.default_rng(len(self._pool))
        distance, size = posterior.distance(points.coordinates), len(self._space)
        is_core = distance < max(_CORE, np.sqrt(size) + 2)
        is_far = ~is_core & (distance <= radius)
        counts = [
            max(n - points.where(chosen).n_runs, 0)
            for n, chosen in (
                (n_fit, ~points.is_check),
                (n_check, points.is_check & is_core),
                (n_check // 2, points.is_check & is_far),
            )
        ]
        reaches = [
            radius * np.linspace(0.4, 1, counts[0]) ** 2,
            np.full(counts[1], 0.7 * np.sqrt(size)),
            radius * np.linspace(1, 0.6, counts[2]),
        ]
        return [
            (run, bool(kind))
            for kind, reach in enumerate(reaches)
            for run in design.around(
                posterior, self._space.is_slow, reach, radius, self._n_draws, rng
            )
        ]

    def _predict(self, vector: Array, coordinates: Array) -> Array:
        """What the fit must get right: the whitened residuals, and then the numbers from which the
        derived parameters come, which the data may not feel."""
        inputs = self._space.point(self._space.values(coordinates), self._nuisance)
        inputs |= {name: _ON for name in self._switches if abs(inputs[name]) < _ON}
        tables = Tables.from_vector(np.asarray(vector, float), self._grid)
        return np.append(self._residuals(tables, inputs), _DERIVED * np.log(tables.summary))

    def _fit(self, posterior: Posterior | None, radius: float) -> Polynomial:
        points = self._inside(posterior, radius)
        points = points.where(~points.is_check & ~points.failed)
        if not len(points.run):
            raise RejectedPoint("the direct calculation failed at every point")
        distance = posterior.distance(points.coordinates) if posterior else points.run * 0.0
        weights, values = _allowance(distance) ** -0.5, points.vectors.astype(float)
        # The terms are chosen for what the data see: each point's effect on the prediction, to
        # first order in its tables, and reduced to the directions in which that varies.
        middle = np.average(points.coordinates, axis=0, weights=weights**2)
        reference = np.average(values, axis=0, weights=weights**2)
        base = self._predict(reference, middle)
        effects = np.array(
            [self._predict(reference + 1e-5 * (v - reference), middle) for v in values]
        )
        left, sizes, _ = np.linalg.svd((effects - base) * 1e5, full_matrices=False)
        relevance = Tables.from_vector(reference, self._grid).relevance()
        n_runs = points.n_runs if self._n_slow else len(values)
        return Polynomial.fit(
            points.coordinates,
            weights,
            values,
            np.maximum(relevance, 1e-3),
            (left * sizes)[:, :30],
            self._space.is_slow,
            n_runs,
            _NEGLIGIBLE[bool(posterior)],
        )

    def _locate(self, known: Posterior | None, radius: float) -> Posterior:
        polynomial = self._fit(known, radius).truncated(60)
        points = self._inside(known, radius)
        points = points.where(~points.failed)

        def tables(coordinates: Array) -> Tables:
            if known and known.distance(coordinates) > 2 * radius:
                raise RejectedPoint("it is beyond the reach of the fit")
            self._calculator.checked(self._space.point(self._space.values(coordinates)))
            return Tables.from_vector(polynomial(coordinates), self._grid)

        # The search starts from the given values, or from a better point of the pool.
        given = self._space.coordinates(
            np.array([p.start for p in self._space.cosmological.values()])
        )
        starts = [known.centre if known else np.clip(given, -1, 1), *points.coordinates[:100]]

        def misfit(start: Array) -> float:
            try:
                inputs = self._space.point(self._space.values(start), self._nuisance)
                return float(np.sum(self._residuals(tables(start), inputs) ** 2))
            except RejectedPoint:
                return np.inf

        start = min(starts, key=misfit)
        posterior = locate(self._space, tables, self._residuals, start, self._nuisance)
        self._nuisance = posterior.nuisance
        return posterior

    def _attempt(self, posterior: Posterior | None, radius: float) -> _Attempt:
        """Fit, check, and keep the result if it is the best so far."""
        points, size = self._inside(posterior, radius), len(self._space)
        known = points.coordinates[~points.failed], points.coordinates[points.failed]
        whitening = np.linalg.inv(posterior.root) if posterior else np.zeros((size, size))
        centre = posterior.centre if posterior else np.zeros(size)
        region = Region(centre, whitening, np.array(radius), *known)
        checks = points.where(points.is_check & np.array([x in region for x in points.coordinates]))
        distance = np.linalg.norm((checks.coordinates - centre) @ whitening.T, axis=1)
        allowance = _allowance(distance)
        if checks.where(allowance < 2).n_runs < _CHECK_RUNS // 2:
            raise RejectedPoint("the direct calculation failed at most of the check points")
        direct = list(map(self._predict, checks.vectors, checks.coordinates))

        def errors(fit: Polynomial) -> Array:
            found = [self._predict(fit(x), x) for x in checks.coordinates]
            return np.sum(np.subtract(found, direct) ** 2, axis=1)

        whole = self._fit(posterior, radius)
        enough = 1.05 * np.max(errors(whole) / allowance) + _NEGLIGIBLE[bool(posterior)]
        for rank in (8, 12, 18, 27, 40, 60, 90, 135, len(whole.orders)):
            if np.max((chi2 := errors(fit := whole.truncated(rank))) / allowance) <= enough:
                break
        is_core = allowance == 1
        report = (
            f"{len(fit.orders)} terms in {', '.join(self._space.cosmological)}, from "
            f"{points.where(~points.is_check).n_runs} runs, give Δχ² ≤ "
            f"{chi2[is_core].max(initial=0):.2g} against direct CCL at {is_core.sum()} other "
            f"points {'in the posterior' if posterior else 'across the prior'}"
        )
        if not is_core.all():
            far = chi2[~is_core]
            report += f", and ≤ {far.max():.2g} at {len(far)} on its outskirts, to {radius} σ"
        attempt = _Attempt(
            Interpolant(fit, region, report), np.max(chi2 / allowance), chi2[is_core].max(initial=0)
        )
        if not self._best or attempt.error < self._best.error:
            self._best = attempt
        log.info("Trial interpolation: %s.", report)
        return attempt
