"""Whether the rest of the data predict a part of them.

To leave a part out is to give each of its points a free offset. So the whitened residual loses the
directions of those offsets, and what lies along them is the part's residual given the rest.
Each test is the fall in −2 ln p when the part gets some freedom: in all its points, in the
parameters that it helps to measure, or in one amplitude.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...common import Array
from ..posterior import Posterior
from ..sketch import Sketch
from .chances import Chance, SimulatedTerm, chance_of
from .refits import Refit, refit
from .tangent import Constraints, Tangent

_TELLING = 0.2  # the part raises the precision of a direction by this share: σ falls by a tenth
_FAINT = 0.01  # the same, below which not even the best direction is tested
_FLAT = 0.2  # the share of a direction's precision that may come from the ends of flat priors
_PUSHED = 9.0  # the χ² from which the ends of priors evidently stop a parameter from absorbing more
_CURVED = 0.3  # the share of a large shift that the tangent may miss
_MOCKS = 200


class Amplitude(NamedTuple):
    best: float
    sigma: float
    chance: Chance


class Split(NamedTuple):
    """A test is None if the part has no freedom of that kind that the parameters lack."""

    points: Chance | None
    parameters: Chance | None
    amplitude: Amplitude | None
    rest: Constraints
    """Its values are NaN for what only the part constrains."""
    scatter: Array
    """That is expected of the shifts from the full fit to `rest`."""
    pulls: Array
    """The part less its prediction, over the error of that difference."""
    is_linear: bool


def split(
    posterior: Posterior,
    full: Tangent,
    index: int,
    points: Array,
    pattern: Array,
    rng: np.random.Generator,
) -> Split:
    """
    Args:
        posterior: With Gaussian data terms.
        full: Its tangent at the best fit.
        index: Of the data term that holds the part.
        points: The part's places in that term.
        pattern: The relative change of the model there, per unit of the amplitude that is tested.
        rng: For the mock fits that show what the ends of the priors do.
    """
    term, place = posterior.terms[index], posterior.places[index]
    weight = term.weight(0.0)
    offsets = np.zeros((len(term.data), len(points)))
    offsets[points, np.arange(len(points))] = np.sqrt(weight)
    basis = np.zeros((len(full.residual), len(points)))
    basis[place], upper = np.linalg.qr(term.whitening.whiten(offsets))
    rest, own = full.without(basis), full.jacobian @ basis
    found = refit(posterior, full, basis)
    estimate = _estimate(posterior, full, index)

    def chance(gain: float, freedom: float) -> Chance:
        return chance_of(gain / weight, freedom, estimate)

    def freed(rows: Array) -> tuple[Tangent, Array, float]:
        wider = full.extended(rows @ basis.T)
        step, gain = wider.peak()
        return wider, step, gain - full.peak()[1]

    scatter, n_absorbed = _mock_fits(full, rest, own, rng)
    gain, freedom = 2 * (found.logpost - full.logpost), len(points) - n_absorbed
    inflation = weight * estimate.inflation(gain / weight) if estimate else 1.0
    parameters = amplitude = None
    if len(directions := _telling_directions(rest, own)):
        parameters = chance(freed(directions @ own)[2], len(directions))
    if (change := upper @ (full.vector[place][points] * pattern)).any():
        wider, step, fall = freed(change[None])
        if wider.n_constrained - full.n_constrained > 0.5 or fall > _PUSHED:
            sigma = np.sqrt(inflation * wider.covariance[-1, -1])
            amplitude = Amplitude(float(step[-1]), float(sigma), chance(fall, 1))
    scatter *= np.sqrt(inflation)
    return Split(
        chance(gain, freedom) if freedom > 0.5 else None,
        parameters,
        amplitude,
        _constraints(found, rest, scatter),
        scatter,
        _pulls(found, rest, own, upper),
        found.is_linear,
    )


def _constraints(found: Refit, rest: Tangent, scatter: Array) -> Constraints:
    """The `scatter` is that of the tangent, so a shift that strays from the tangent's is loose."""
    values, sigmas, is_loose = found.constraints
    shifts, linear = values - rest.details, rest.peak()[0] @ rest.slopes
    is_curved = np.abs(shifts - linear) > np.max(
        [scatter, 0.1 * sigmas, _CURVED * np.abs(shifts)], 0
    )
    is_idle = np.any(rest.slopes[rest.is_idle] != 0, axis=0)
    return Constraints(np.where(is_idle, np.nan, values), sigmas, is_loose | is_curved)


def _estimate(posterior: Posterior, full: Tangent, index: int) -> SimulatedTerm | None:
    term, place = posterior.terms[index], posterior.places[index]
    if not term.n_sims:
        return None
    jacobian, chi2 = full.jacobian[:, place], np.sum(full.residual[place] ** 2) / term.weight(0.0)
    n_fitted = np.sum(full.covariance * (jacobian @ jacobian.T))
    return SimulatedTerm(term.n_sims, chi2, len(term.data) - n_fitted)


def _telling_directions(rest: Tangent, own: Array) -> Array:
    """Those in the parameters, (·, n), that the rest constrains and the part improves."""
    if not len(own):
        return np.zeros((0, 0))
    scale = np.diag(rest.curvature) ** -0.5
    scaled = own * scale[:, None]
    gains, vectors = linalg.eigh(scaled @ scaled.T, rest.curvature * np.outer(scale, scale))
    directions = vectors.T * scale
    gains = np.where(directions**2 @ rest.prior.flat_precision < _FLAT, gains, 0)
    return directions[gains >= np.clip(gains.max(), _FAINT, _TELLING)]


def _mock_fits(
    full: Tangent, rest: Tangent, own: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """The scatter of the details' shifts, and how much more χ² the full fit absorbs.

    Far from the ends of the priors, these are √(σ²_rest − σ²_full) and the number of directions
    that only the part constrains.
    """
    if not (size := len(full.point)):
        return np.zeros(len(full.details)), 0.0
    count = max(_MOCKS, 3 * size)
    truths = Sketch(full.point, full.covariance).draw(full.prior, count, rng)[0]
    # With exactly the unit covariance, the draws add no noise where no end is met.
    deviates = np.sqrt(count) * np.linalg.qr(rng.standard_normal((count, 2 * size)))[0]
    from_rest = deviates[:, :size] @ _root(rest.hessian)
    from_part = deviates[:, size:] @ _root(own @ own.T)
    steps, gains = rest.peaks(from_rest, truths)
    full_steps, full_gains = full.peaks(from_rest + from_part, truths)
    shifts = (steps - full_steps) @ full.slopes
    return np.sqrt(np.mean(shifts**2, axis=0)), float(np.mean(full_gains - gains))


def _root(matrix: Array) -> Array:
    """R with RᵀR = matrix, which may be singular."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale


def _pulls(found: Refit, rest: Tangent, own: Array, upper: Array) -> Array:
    to_points = linalg.solve_triangular(upper, np.eye(len(upper)))
    response = to_points @ own.T
    variances = np.sum(to_points**2, axis=1) + np.sum(response @ rest.covariance * response, axis=1)
    return -to_points @ found.left_out / np.sqrt(variances)
