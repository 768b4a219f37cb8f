"""Fitting the pool's runs, and checking the fit against those that were kept out of it."""

from dataclasses import dataclass, replace

import numpy as np

from ..common import Array, log
from ..spectra.tables import RejectedPoint, Summary, Tables
from .cloud import Bend, Cloud
from .interpolant import Interpolant, Region
from .locating import locate
from .polynomial import Polynomial
from .pool import Pool, TablePoints

CHECK_RUNS = 8  # in the posterior, and half as many on its outskirts
_CORE = 5.0  # standard deviations, beyond which the tolerance grows with their cube
_PER_LOGLIKE = 0.3  # an error of 0.4 in ln L, at the worst check, counts as Δχ² = 0.05
_NEGLIGIBLE = 1e-8, 4e-4  # in Δχ², for a fit over the prior and for one around the posterior
_FINER = 0.05  # of the second, in another try


@dataclass(frozen=True, eq=False)
class Attempt:
    interpolant: Interpolant
    error: float
    """The largest Δχ² at the checks, over what their distance from the posterior allows for."""
    typical_error: float
    """The largest where most samples lie."""


def core_radius(n_parameters: int) -> float:
    return max(_CORE, np.sqrt(n_parameters) + 2.5)


def _distances(cloud: Cloud | None, points: Array) -> Array:
    return cloud.distance(points) if cloud else np.zeros(len(points))


def _allowance(cloud: Cloud | None, points: Array) -> Array:
    """The factor on the tolerance. Far out, a point need only be seen to have no weight."""
    return np.maximum(_distances(cloud, points) / core_radius(points.shape[1]), 1) ** 3


def fit(
    pool: Pool, cloud: Cloud | None, radius: float, share: float = 1
) -> tuple[Polynomial, Bend]:
    """Around a cloud, or over the whole prior; down to this `share` of a negligible error."""
    task, points = pool.task, pool.points(cloud, radius)
    points = points.where(~points.is_check & ~points.failed)
    if not len(points.run):
        raise RejectedPoint("the direct calculation failed at every point")
    nuisance = cloud.nuisance if cloud else task.space.nuisance_starts
    bend = cloud.bend if cloud else Bend.none(len(task.space))
    weights, values = _allowance(cloud, points.coordinates) ** -0.5, points.vectors.astype(float)
    middle = np.average(points.coordinates, axis=0, weights=weights**2)
    reference = np.average(values, axis=0, weights=weights**2)
    base = task.seen(reference, middle, nuisance)
    relevance = np.maximum(Tables.from_vector(reference, task.grid).relevance(), 1e-3)

    def fitted(
        points: TablePoints, values: Array, origin: Array | float, share: float
    ) -> Polynomial:
        # The terms are chosen for what the data see: each point's effect on the prediction, to
        # first order in its tables, and reduced to the directions in which that varies.
        effects = [task.seen(reference + 1e-5 * (v - origin), middle, nuisance) for v in values]
        left, sizes, _ = np.linalg.svd((np.array(effects) - base) * 1e5, full_matrices=False)
        return Polynomial.fit(
            bend.straight(points.coordinates),
            _allowance(cloud, points.coordinates) ** -0.5,
            values,
            relevance,
            (left * sizes)[:, :30],
            task.space.is_slow,
            points.n_runs if task.space.is_slow.any() else len(values),
            share * _NEGLIGIBLE[bool(cloud)],
            task.space.floors if cloud else None,
        )

    pairs = pool.corrections(cloud, radius)
    if points.is_rough.any() and (pairs := pairs.where(~pairs.failed)).n_runs:
        correction = fitted(pairs, pairs.vectors.astype(float), 0, 1)
        for index in np.flatnonzero(points.is_rough):
            values[index] += correction(bend.straight(points.coordinates[index]))
    return fitted(points, values, reference, share), bend


def cloud_by_fit(pool: Pool, known: Cloud | None, radius: float) -> Cloud:
    """Where a fit around the `known` cloud, or over the prior, puts the posterior."""
    task, space, points = pool.task, pool.task.space, pool.points(known, radius)
    whole, bend = fit(pool, known, radius)
    polynomial = whole.truncated(60)

    def tables(coordinates: Array) -> Tables:
        if known and known.distance(coordinates) > 2 * radius:
            raise RejectedPoint("it is beyond the reach of the fit")
        task.calculator.checked(space.point(coordinates))
        return Tables.from_vector(polynomial(bend.straight(coordinates)), task.grid)

    # The search starts from the given values, or from a better point of the pool.
    given = space.coordinates(np.array([prior.start for prior in space.cosmological.values()]))
    first = known.samples[-1] if known else np.clip(given, -1, 1)
    starts = np.vstack([first, points.coordinates[~points.failed][:100]])
    return locate(task, tables, starts, known.nuisance if known else space.nuisance_starts)


def attempt(pool: Pool, cloud: Cloud | None, radius: float, is_pulled: bool = False) -> Attempt:
    """Fit and check; also by the error of ln L, if another likelihood has pulled the posterior."""
    task, space, points = pool.task, pool.task.space, pool.points(cloud, radius)
    nuisance, core = cloud.nuisance if cloud else space.nuisance_starts, core_radius(len(space))
    known = points.coordinates[~points.failed], points.coordinates[points.failed]
    region = Region(cloud, core, radius, *known)
    is_held = np.array([region.holds(point, roughly=True) for point in points.coordinates])
    checks = points.where(points.is_check & is_held)
    distance, allowance = (
        _distances(cloud, checks.coordinates),
        _allowance(cloud, checks.coordinates),
    )
    if checks.where(allowance < 2).n_runs < CHECK_RUNS // 2:
        raise RejectedPoint("the direct calculation failed at most of the check points")
    direct = [
        task.seen(v, x, nuisance) for v, x in zip(checks.vectors, checks.coordinates, strict=True)
    ]
    whole, bend = fit(pool, cloud, radius)

    def errors(polynomial: Polynomial, reach: float = core * is_pulled) -> Array:
        """Δχ² at each check. A large residual makes a small error count: so within `reach` it is no
        less than the scatter of the error of ln L implies. That errs on the safe side, and by far
        where the nuisance parameters would follow the cosmology."""
        found = [task.seen(polynomial(bend.straight(x)), x, nuisance) for x in checks.coordinates]
        misses = np.subtract(found, direct)
        chi2 = np.sum(misses**2, axis=1)
        if not cloud or not np.any(distance <= core):
            return chi2
        shifts = np.sum((misses * direct)[:, : -len(Summary._fields)], axis=1)
        shifts -= np.median(shifts[distance <= core])
        return np.maximum(chi2, _PER_LOGLIKE * shifts**2 * (distance <= reach))

    least = errors(whole) / allowance
    is_core = distance <= core
    is_close = is_pulled or least[is_core].max(initial=0) < task.tolerance
    if cloud and is_close and least.max() > task.tolerance / 2:
        # Further terms follow the noise of some calculations, but mend the outskirts of others.
        finer = fit(pool, cloud, radius, _FINER)[0]
        if (found := errors(finer) / allowance).max() < least.max():
            whole, least = finer, found
    # Fewer directions may cost nothing at the worst check, and little where most samples lie.
    is_typical = distance <= np.sqrt(len(space)) + 1
    enough = np.full(len(least), 1.05 * least.max() + _NEGLIGIBLE[bool(cloud)])
    typical = max(1.05 * least[is_typical].max(initial=0), task.tolerance / 5)
    enough[is_typical] = np.minimum(enough[is_typical], typical)
    for rank in (8, 12, 18, 27, 40, 60, 90, 135, len(whole.orders)):
        if np.all((chi2 := errors(polynomial := whole.truncated(rank))) / allowance <= enough):
            break
    n_rough = points.where(points.is_rough).n_runs
    report = (
        f"{len(polynomial.orders)} terms in {', '.join(space.cosmological)}, from "
        f"{points.where(~points.is_check).n_runs} runs"
        f"{f' ({n_rough} of them rough)' if n_rough else ''}, gave Δχ² up to "
        f"{chi2[is_core].max(initial=0):.2g} against direct CCL at {is_core.sum()} other "
        f"points {'in the posterior' if cloud else 'across the prior'} "
        f"({checks.where(is_core).n_runs} runs)"
    )
    if not is_core.all():
        far = chi2[~is_core]
        report += (
            f", and up to {far.max():.2g} at {len(far)} on its outskirts, to {radius:g} σ "
            f"({checks.where(~is_core).n_runs} runs)"
        )
        # The outskirts have few checks, so they count as core only with a wide margin.
        is_poor = (chi2 > task.tolerance / 10) | (errors(polynomial, radius) > task.tolerance)
        first_miss = distance[~is_core & is_poor].min(initial=np.inf)
        region = replace(region, core=max(core, distance[distance < first_miss].max(initial=0)))
    log.debug("Trial interpolation: %s.", report)
    cosmologies = space.cosmologies(space.values(region.succeeded))
    return Attempt(
        Interpolant(polynomial, bend, region, cosmologies, report),
        float(np.max(chi2 / allowance)),
        float(chi2[is_typical].max(initial=0)),
    )
