"""Running the Boltzmann code, fitting and checking, until the fit is good where it matters.

All processes take these steps together. The first one fits, and all share the runs.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..common import Array, log
from ..io.cache import cached
from ..io.records import from_arrays, to_arrays
from ..parallel.cluster import start_workers
from ..parallel.workers import Workers, one_blas_thread
from ..spectra.tables import RejectedPoint
from . import design
from .cloud import Cloud
from .fitting import CHECK_RUNS, Attempt, attempt, cloud_by_fit, core_radius
from .interpolant import Interpolant
from .pool import Pool, Purpose, Request, TablePoints
from .task import Task

T = TypeVar("T")

TOLERANCE = 0.05  # in Δχ², at every check point in the posterior
MAX_PARAMETERS = 10

_FEW = 3  # up to this many parameters, it tries to cover the whole prior
_RADII = (16, 16, 16, 16, 14, 12, 10, 7)  # of the region, round by round
_STRICT = 3  # rounds in which an extension is held to its error in ln L as well
_GROWTH = 1.5  # of the number of runs, round by round
_ROUGH_ROUNDS = 6  # after which all runs are pairs, in case the correction is what falls short
_RUNS_PER_PAIR = 15


def interpolant_for(task: Task, focus: Cloud | None = None) -> Interpolant | None:
    """Around `focus`, or else where the likelihoods put the posterior. None, after a warning, if
    the direct calculation has to serve."""
    workers, space = start_workers(), task.space

    def fetch(*marks: Array) -> Interpolant | None:
        arrays = cached(_interpolation, task, focus, *marks, workers=workers)
        return from_arrays(Interpolant, arrays) if arrays else None

    if found := fetch():
        values = space.values(found.region.succeeded)
        if not space.gives(values, found.cosmologies):  # a function has changed in a small region
            return fetch(space.cosmologies(values))
    return found


def _interpolation(task: Task, focus: Cloud | None, *marks: Array) -> dict[str, Array]:
    log.info("Preparing to interpolate CCL, once. `interpolate: false` skips this.")
    workers = start_workers()
    pool, attempts = Pool.from_cache(task, workers), list[Attempt]()
    complaint = "the posterior moved with every fit"
    try:
        if not focus:
            pool, attempts = _over_prior(pool.serving(None), workers)
        if not (attempts and attempts[-1].error < task.tolerance / 5):
            for found in _around_posterior(pool, focus, workers):
                if _is_good(found, task):
                    return to_arrays(found.interpolant)
                attempts.append(found)
    except RejectedPoint as reason:
        complaint = str(reason)
    best = min(attempts, key=lambda found: found.error, default=None)
    if best and best.error < task.tolerance:
        return to_arrays(best.interpolant)
    log.warning(
        "Calling CCL at every step, which is slower, because the interpolation failed: %s. "
        "Fewer or narrower priors may let it succeed.",
        best.interpolant.report if best else complaint,
    )
    return {}


def _is_good(found: Attempt, task: Task) -> bool:
    """Half the tolerance at a few dozen checks leaves room for the points between them."""
    return found.typical_error < task.tolerance / 2 and found.error < task.tolerance


def _once(workers: Workers, step: Callable[..., T], *arguments: Any) -> T:
    with one_blas_thread():
        return workers.once(partial(step, *arguments))


def _n_draws(task: Task, purpose: Purpose) -> int:
    """Points of each run, which differ in the fast parameters."""
    n_fast = int(np.sum(~task.space.is_slow))
    most = 4 if purpose in (Purpose.ROUGH, Purpose.PAIR) else 8  # each is a tenth of a rough run
    return min(2 + 2 * n_fast, most) if n_fast else 1


def _usual(task: Task, round_number: int = 0) -> Purpose:
    """Of most runs. Few parameters need few of them, and are fitted to high accuracy."""
    if len(task.space) <= _FEW or task.space.is_slow.sum() < 2 or not task.tabulation.rough:
        return Purpose.FIT
    return Purpose.ROUGH if round_number < _ROUGH_ROUNDS else Purpose.PAIR


def _over_prior(pool: Pool, workers: Workers) -> tuple[Pool, list[Attempt]]:
    """To high accuracy for a few parameters; for many, just enough to find the posterior."""
    task, n_slow, attempts = pool.task, int(pool.task.space.is_slow.sum()), []
    if len(task.space) > _FEW:
        requests = _once(workers, _prior_requests, pool, 6 + 2 * n_slow, 0)
        return pool.with_runs(requests, None, workers), []
    wanted = (4, 14, 28, 50)[n_slow]
    for rounds_left in (2, 1, 0):
        requests = _once(workers, _prior_requests, pool, wanted, CHECK_RUNS)
        pool = pool.with_runs(requests, None, workers)
        try:
            attempts.append(found := _once(workers, attempt, pool, None, 0))
        except RejectedPoint:  # much of the prior is unphysical, but the posterior need not be
            break
        # Few parameters are cheap, and a grid scan may visit any part of the prior.
        aim = task.tolerance / (25 if rounds_left == 2 else 5)
        if found.error <= aim or found.error > task.tolerance * 100**rounds_left:
            break
        wanted = int(_GROWTH * wanted)
    return pool, attempts


def _prior_requests(pool: Pool, n_fit: int, n_check: int) -> list[Request]:
    """The runs that the whole prior lacks of these numbers."""
    points, is_slow, requests = pool.points(None, 0), pool.task.space.is_slow, []
    for is_check, count in ((False, n_fit), (True, n_check)):
        have = points.where(points.is_check == is_check).n_runs
        purpose = Purpose.CHECK if is_check else _usual(pool.task)
        draws = _n_draws(pool.task, purpose)
        draws = min(draws, 2) if is_check else draws
        new = design.over_prior(
            is_slow, have, max(count - have, 0), draws, seed=9 if is_check else 0
        )
        requests += [Request(coordinates, purpose) for coordinates in new]
    return requests


def _around_posterior(pool: Pool, focus: Cloud | None, workers: Workers) -> Iterator[Attempt]:
    """Each with more runs than the last, and at length in a smaller region."""
    n_slow = int(pool.task.space.is_slow.sum())
    wanted = 6 + n_slow * (n_slow + 1)
    cloud = focus or _once(workers, _first_cloud, pool, wanted)

    def filled(pool: Pool, radius: float, counts: Mapping[Purpose, int]) -> Pool:
        pool = pool.serving(cloud)
        requests = _once(workers, _cloud_requests, pool, cloud, radius, counts)
        return pool.with_runs(requests, cloud, workers)

    has_settled = bool(focus)
    for number, radius in enumerate(_RADII):
        usual = _usual(pool.task, number)
        pool = filled(pool, radius, {usual: wanted})
        if not has_settled:
            previous, cloud = cloud, _once(workers, cloud_by_fit, pool, cloud, radius)
            if np.median(previous.distance(cloud.samples)) > np.sqrt(len(cloud.centre)) + 3:
                log.debug("The posterior lies elsewhere than the last fit said; following it.")
                wanted += 6
                continue
            has_settled = cloud.resembles(previous.samples)
        n_pairs = max(n_slow + 2, wanted // _RUNS_PER_PAIR) if usual is Purpose.ROUGH else 0
        pool = filled(pool, radius, {Purpose.PAIR: n_pairs, Purpose.CHECK: CHECK_RUNS})
        yield _once(workers, attempt, pool, cloud, radius, bool(focus) and number < _STRICT)
        points = pool.points(cloud, radius)
        wanted = workers.agree(int(_GROWTH * max(wanted, points.where(~points.is_check).n_runs)))


def _first_cloud(pool: Pool, wanted: int) -> Cloud:
    """The fit over the prior is coarse. If no earlier start-up's runs suit its cloud, but enough
    lie near, they place it better, and may then turn out to suit."""
    cloud = cloud_by_fit(pool, None, 0)
    if not pool.spare or len(pool.serving(cloud).runs) > len(pool.runs):
        return cloud
    everything = replace(pool, runs=pool.runs + pool.spare)
    points = everything.points(cloud, _RADII[0])
    if points.where(~points.is_check & ~points.failed).n_runs < wanted:
        return cloud
    return cloud_by_fit(everything, cloud, _RADII[0])


def _cloud_requests(
    pool: Pool, cloud: Cloud, radius: float, counts: Mapping[Purpose, int]
) -> list[Request]:
    """The runs that the region lacks of these numbers."""
    points, space = pool.points(cloud, radius), pool.task.space
    distance, core = cloud.distance(points.coordinates), core_radius(len(space))
    fits, checks = points.where(~points.is_check), points.is_check
    rng = np.random.default_rng(len(pool.runs))

    def lacking(count: int, have: TablePoints) -> int:
        return max(count - have.n_runs, 0)

    plans: list[tuple[Array, float, Purpose]] = []
    for purpose, count in counts.items():
        if purpose is Purpose.CHECK:
            near = lacking(count, points.where(checks & (distance <= core)))
            far = lacking(
                count // 2, points.where(checks & (distance > core) & (distance <= radius))
            )
            plans += [
                (np.linspace(0.8 * core, 0.4 * np.sqrt(len(space)), near), core, purpose),
                (np.linspace(radius, 1.3 * core, far), radius, purpose),
            ]
        else:
            new = lacking(
                count, pool.corrections(cloud, radius) if purpose is Purpose.PAIR else fits
            )
            plans.append((radius * np.linspace(0.4, 1, new) ** 2, radius, purpose))
    return [
        Request(coordinates, purpose)
        for reaches, limit, purpose in plans
        for coordinates in design.around(
            cloud, space.is_slow, reaches, limit, _n_draws(pool.task, purpose), rng
        )
    ]
