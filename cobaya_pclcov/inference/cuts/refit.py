"""Fitting a model to a noiseless, contaminated mock, and cutting until that fit is unbiased."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...common import Array, log
from ...parallel.workers import Workers
from ...whitening import Whitening
from .ladders import Ladder
from .linear import Allowance, Contaminated
from .search import choose_points

_AIM = 0.95  # of the limit on the bias: the linear model is only nearly right
_ROUNDS, _PATIENCE = 8, 3  # of cutting and fitting: at most, and once one has kept to the limits
_EVALUATIONS = 20
_FLAT = 0.1  # the pull of a flat prior, beside that of a Gaussian of its variance


@dataclass(frozen=True, eq=False)
class NearFiducial:
    """A model in coordinates that are 0 at the fiducial point, and count widths of the priors.

    The priors are centred there, so that the fit to the clean model lies at 0.
    """

    outputs: Callable[[Array], Array]
    """The data vector, and then the quantities `names`; NaN where the model fails."""
    names: Sequence[str]
    low: Array
    high: Array
    steps: Array
    """Of differences."""
    is_flat: Array
    external: Array
    """The curvature of further priors."""

    @property
    def precisions(self) -> Array:
        """Those of `Contaminated`. In the second, a flat prior is a Gaussian of its variance."""
        weak = np.diag(np.where(self.is_flat, _FLAT**2, 1))
        return np.array([weak, np.eye(len(weak))]) + self.external

    @cached_property
    def centre(self) -> Array:
        return self.outputs(np.zeros(len(self.low)))

    @cached_property
    def slopes(self) -> Array:
        return self.slopes_at(np.zeros(len(self.low)))

    def slopes_at(self, point: Array) -> Array:
        """(n_outputs, n_parameters). They are one-sided where the model ends."""
        here, slopes = self.outputs(point), np.zeros((len(self.centre), len(point)))
        for index, step in enumerate(np.diag(self.steps)):
            places = np.clip([point - step, point + step], self.low, self.high)
            ends = [(place[index], self.outputs(place)) for place in places]
            (a, below), (b, above) = (
                end if np.isfinite(end[1]).all() else (point[index], here) for end in ends
            )
            if b > a:
                slopes[:, index] = (above - below) / (b - a)
        return slopes


class MockFit(NamedTuple):
    kept: Array
    chi2: float
    """Between the two models at the fiducial point."""
    shifts: Array
    """Of the model's named quantities."""
    sigmas: Array
    has_converged: bool

    @property
    def biases(self) -> Array:
        return self.shifts / np.where(self.sigmas > 0, self.sigmas, np.inf)


def refit(model: NearFiducial, problem: Contaminated, kept: Array) -> MockFit:
    """The highest point of the posterior of these points, and the Fisher errors there."""
    size, count = len(kept), len(model.low)
    whitening = Whitening(problem.covariance[np.ix_(kept, kept)])
    scale, mock = np.sqrt(problem.factor(int(kept.sum()))), model.centre[:size] + problem.change
    chi2 = scale**2 * whitening.chi2(problem.change[kept])
    if not count:
        return MockFit(kept, chi2, np.zeros(len(model.names)), np.zeros(len(model.names)), True)
    pulls = np.linalg.cholesky(model.precisions[0]).T
    slopes = {np.zeros(count).tobytes(): model.slopes}

    def slopes_at(point: Array) -> Array:
        if (key := point.tobytes()) not in slopes:
            slopes[key] = model.slopes_at(point)
        return slopes[key]

    def residuals(point: Array) -> Array:
        misfit = scale * whitening.whiten((model.outputs(point)[:size] - mock)[kept])
        return np.concatenate([misfit, pulls @ point, [1]])  # the 1 makes ftol absolute

    def jacobian(point: Array) -> Array:
        seen = scale * whitening.whiten(slopes_at(point)[:size][kept])
        return np.vstack([seen, pulls, np.zeros(count)])

    found = optimize.least_squares(
        residuals,
        np.zeros(count),
        jacobian,
        (model.low, model.high),
        method="dogbox",  # trf stalls if it starts on a bound
        ftol=2e-4,
        gtol=None,
        max_nfev=_EVALUATIONS,
    )
    seen, gradients = jacobian(found.x)[: kept.sum()], slopes_at(found.x)[size:]
    spread = np.linalg.solve(seen.T @ seen + model.precisions[1], gradients.T)
    sigmas = np.sqrt(np.sum(spread.T * gradients, axis=1))
    shifts = (model.outputs(found.x) - model.centre)[size:]
    return MockFit(kept, chi2, shifts, sigmas, found.status > 0)


def safe_cuts(
    model: NearFiducial,
    problem: Contaminated,
    watched: Sequence[int],
    scales: tuple[Sequence[Ladder], Array],
    allowance: Allowance,
    n_plain: int,
    workers: Workers,
) -> MockFit | None:
    """The linear model chooses, and learns from each fit how far off it is. If no fit keeps to the
    limit, the last is returned; None if no point is left.

    Args:
        watched: The places in `model.names` of the problem's watched quantities.
        scales: The ladders, and each point's ℓ.
        n_plain: The points that a single lmax keeps.
    """
    aim = replace(allowance, bias=_AIM * allowance.bias)
    best: MockFit | None = None
    last: MockFit | None = None
    for attempt in range(_ROUNDS):
        kept = workers.once(partial(choose_points, problem, *scales, aim))
        if not attempt and not kept.all() and kept.sum() <= n_plain:  # the margin costs too much
            kept = workers.once(partial(choose_points, problem, *scales, allowance))
        if not kept.any() or (best and (kept.sum() <= best.kept.sum() or attempt > _PATIENCE)):
            return best
        if not (last and np.array_equal(kept, last.kept)):
            log.info("Fitting the contaminated model on %d of %d points.", kept.sum(), len(kept))
            last = workers.agree(refit(model, problem, kept))
        biases = last.biases[list(watched)]
        if np.all(np.abs(biases) <= allowance.bias):
            best = last
        rows = Whitening(problem.covariance[np.ix_(kept, kept)]).whiten(problem.columns[kept])
        offsets = biases - problem.harm(rows.T @ rows, len(rows)).biases[0]
        if best is last and np.all(np.abs(offsets) < (1 - _AIM) * allowance.bias):
            break
        aim = replace(aim, offsets=np.array([np.clip(offsets, -aim.bias, aim.bias), 0 * offsets]))
        if not best and attempt >= 2:  # no bias survives a small Δχ², however curved the model
            aim = replace(aim, chi2=last.chi2 / 2)
    return best or last
