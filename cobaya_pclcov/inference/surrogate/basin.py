"""The neighbourhood of one peak: learning its polynomial, and then drawing weighted samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common import Array, log
from ..climbing import Summit
from ..posterior import Evaluated, Posterior
from ..search import focused
from ..sketch import Sketch, owners
from . import evidence
from .chains import N_CHAINS, Chains
from .density import Polynomials, SurrogateDensity
from .evidence import Evidence
from .hamiltonian import Dynamics, LogDensity
from .health import efficiency
from .training import dependence, train, typical_drop

_POINTS_PER_PARAMETER = 100  # in the first fit, of the block that reads the most
_WIDER = 1.15  # than Laplace's approximation, the first points are drawn
_SLOW = 12  # points of a batch that are evaluated where the model is slow


@dataclass(frozen=True, eq=False)
class Draws:
    """Samples of the surrogate, each by chain and then in order."""

    points: Array
    log_weights: Array
    """ln of the true posterior over the surrogate."""
    details: Array


@dataclass(frozen=True, eq=False)
class Basin:
    summit: Summit
    reads: Array
    """Which coordinates each block of the polynomial depends on."""
    known: Evaluated
    """What it is fitted to, from the oldest on."""
    chains: Chains
    border: Sketch
    """It owns the points at which this is higher than those of the other basins."""
    polynomials: Polynomials | None = None
    rounds: int = 0
    agreement: float = 0.0
    """The efficiency of the weights at the last points that were new to the polynomial."""
    evidence: Evidence | None = None
    draws: Draws | None = None


def founded(posterior: Posterior, summit: Summit, rng: np.random.Generator) -> Basin:
    """With its first points, from Laplace's approximation."""
    summit = focused(posterior, summit, rng)
    prior, sketch = posterior.chart.prior, Sketch(summit.point, summit.covariance)
    wide = Sketch(summit.point, _WIDER**2 * summit.covariance)
    trials = posterior.evaluate(_near(posterior, sketch, rng), roughly=True)
    bases = np.vstack([trials.points[np.isfinite(trials.loglike)], summit.point])[:2]
    conditional = np.diag(summit.curvature) ** -0.5
    reads = dependence(posterior, bases, np.sqrt(np.diag(summit.covariance)), conditional)
    count = _POINTS_PER_PARAMETER * max(reads.sum(axis=1).max(initial=0), 3)
    points = wide.draw(prior, 2 * count, rng)[0]
    points = np.vstack([summit.point, points[posterior.is_quick(points)][:count]])
    if len(points) < count // 2:
        points = np.vstack([points, sketch.draw(prior, count // 2, rng)[0]])
    chains = Chains(np.tile(summit.point, (N_CHAINS, 1)), sketch, 0.3, 2)
    return Basin(summit, reads, posterior.evaluate(points, roughly=True), chains, sketch)


def _near(posterior: Posterior, sketch: Sketch, rng: np.random.Generator) -> Array:
    """A few points, half as far from the peak as samples are."""
    points = (sketch.mean + sketch.draw(posterior.chart.prior, 200, rng)[0]) / 2
    return points[np.argsort(~posterior.is_quick(points), kind="stable")[:8]]


def learnt(posterior: Posterior, basins: Sequence[Basin], index: int, seed: list[int]) -> Basin:
    """After one round: a fit, and true evaluations at samples of it that are somewhat too hot.

    Those reach beyond the posterior, so that a ridge which the fit ends too early is followed.
    """
    basin, workers, prior = basins[index], posterior.workers, posterior.chart.prior
    basin = replace(basin, polynomials=train(posterior, basin.known, basin.reads))
    heat = 1 + 2 / np.sqrt(len(prior))
    density = density_of(posterior, [*basins[:index], basin, *basins[index + 1 :]], index, heat)
    chains = replace(basin.chains, points=_starts(posterior, basin, density))
    chains = chains.tuned(density, dynamics_of(posterior, chains), workers, [*seed, 0])
    count = max(len(basin.known) // 3, 250) // N_CHAINS + 1
    quick = replace(chains, thinning=min(chains.thinning, 4))
    samples = quick.run(density, dynamics_of(posterior, chains), count, workers, [*seed, 1])[1]
    new = _evaluated(posterior, samples.swapaxes(0, 1).reshape(-1, len(prior)), basin.summit)
    allowed = new.where(np.isfinite(new.loglike))
    agreement = efficiency(posterior.logpost(allowed) - heat * density(allowed.points)[0])
    # The first points lie off any curved ridge, so they make room. Later ones all stay.
    kept = basin.known.where(slice(len(new) // 2 if basin.rounds < 4 else 0, None))
    if basin.rounds < 3 and len(allowed) < len(new) / 2:  # the next fit has walls, or better ones
        agreement = 0.0
    return replace(
        basin,
        known=Evaluated.joined([kept, new]),
        chains=chains,
        border=chains.sketch,
        rounds=basin.rounds + 1,
        agreement=agreement * min(len(allowed) / 50, 1),
    )


def _starts(posterior: Posterior, basin: Basin, density: LogDensity) -> Array:
    """The latest points that are truly in the posterior, or else the highest."""
    points, logpost = basin.known.points[::-1], posterior.logpost(basin.known)[::-1]
    logpost = np.where(np.isfinite(density(points)[0]), logpost, -np.inf)
    order = np.argsort(
        -np.minimum(logpost, logpost.max() - typical_drop(points.shape[1])), kind="stable"
    )
    return points[np.resize(order[: max(np.isfinite(logpost).sum(), 1)], N_CHAINS)]


def _evaluated(posterior: Posterior, points: Array, summit: Summit) -> Evaluated:
    """All those where the model is quick. A few of the others show whether it has to become so."""
    slow = ~posterior.is_quick(points)
    if slow.sum() <= _SLOW:
        return posterior.evaluate(points, roughly=True)
    tried = posterior.evaluate(points[slow][:_SLOW], roughly=True)
    drops = summit.logpost - posterior.logpost(tried)
    if slow.mean() > 0.1 and np.median(drops) < typical_drop(points.shape[1]):
        posterior.model.prepare(posterior.chart.values(points))
        slow = ~posterior.is_quick(points)
        log.debug("%d of %d points still lie where the model is slow.", slow.sum(), len(slow))
    if slow.all():
        return tried
    return Evaluated.joined([tried, posterior.evaluate(points[~slow], roughly=True)])


def density_of(
    posterior: Posterior, basins: Sequence[Basin], index: int, heat: float = 1.0
) -> LogDensity:
    """That of a basin's polynomial to the power 1 / `heat`, and zero beyond its borders."""
    polynomials, borders = basins[index].polynomials, [basin.border for basin in basins]
    assert polynomials
    whole = SurrogateDensity(polynomials, posterior)

    def density(points: Array) -> tuple[Array, Array]:
        logp, gradient = whole(points)
        if len(borders) > 1:
            logp[owners(borders, points) != index] = -np.inf
        return np.where(logp < np.inf, logp, -np.inf) / heat, gradient / heat

    return density


def dynamics_of(posterior: Posterior, chains: Chains) -> Dynamics:
    return Dynamics(posterior.chart.prior, chains.sketch, chains.step)


def settled(posterior: Posterior, basins: Sequence[Basin], index: int, seed: list[int]) -> Basin:
    """With chains that are tuned to the surrogate itself, and a plan for its evidence."""
    basin, density, workers = basins[index], density_of(posterior, basins, index), posterior.workers
    chains = replace(basin.chains, points=_starts(posterior, basin, density))
    chains = chains.tuned(density, dynamics_of(posterior, chains), workers, [*seed, 0])
    rng, dynamics = np.random.default_rng([*seed, 1]), dynamics_of(posterior, chains)
    plan = workers.once(lambda: evidence.pilot(density, chains.sketch, dynamics, rng))
    return replace(basin, chains=chains, evidence=plan, draws=None)


def integrated(
    posterior: Posterior, basins: Sequence[Basin], index: int, runs: int, seed: list[int]
) -> Basin:
    """With more runs for the evidence."""
    basin, density = basins[index], density_of(posterior, basins, index)
    plan, dynamics = basin.evidence, dynamics_of(posterior, basin.chains)
    assert plan

    def run(number: int) -> float:
        rng = np.random.default_rng([*seed, number])
        return evidence.estimate(density, basin.chains.sketch, dynamics, plan, rng)

    found = posterior.workers.forked(run, range(runs), "Runs for the evidence")
    return replace(basin, evidence=replace(plan, estimates=np.append(plan.estimates, found)))


def sampled(
    posterior: Posterior, basins: Sequence[Basin], index: int, count: int, seed: list[int]
) -> Basin:
    """With `count` more weighted samples of each chain."""
    basin, density = basins[index], density_of(posterior, basins, index)
    dynamics = dynamics_of(posterior, basin.chains)
    run = basin.chains.run if basin.draws else basin.chains.independent
    chains, samples = run(density, dynamics, count, posterior.workers, seed)
    points = samples.reshape(-1, samples.shape[2])
    if np.sum(~posterior.is_quick(points, roughly=False)) > max(0.05 * len(points), 5 * _SLOW):
        posterior.model.prepare(posterior.chart.values(points))
    new = posterior.evaluate(points, roughly=False)
    log_weights = (posterior.logpost(new) - density(points)[0]).reshape(N_CHAINS, count)
    parts = [samples, log_weights, new.details.reshape(N_CHAINS, count, -1)]
    if old := basin.draws:
        pairs = zip((old.points, old.log_weights, old.details), parts, strict=True)
        parts = [np.concatenate(pair, axis=1) for pair in pairs]
    # The points with the most weight are those that a further fit would need.
    order = np.argsort(-log_weights.ravel())[: np.isfinite(log_weights).sum()]
    useful = new.where(np.sort(order[: max(len(basin.known) // 4, 100)]))
    known = basin.known if old else Evaluated.joined([basin.known, useful])
    if old and log_weights.max() > old.log_weights.max():
        known = Evaluated.joined([known, new.where(order[:50])])
    return replace(basin, chains=chains, draws=Draws(*parts), known=known)
