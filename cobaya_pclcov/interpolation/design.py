"""Where to run the Boltzmann code: over the whole prior, in the posterior, or on its outskirts."""

import warnings

import numpy as np
from scipy.stats import qmc

from ..common import Array
from .cloud import Cloud


def over_prior(is_slow: Array, first: int, n_runs: int, n_draws: int, *, seed: int) -> Array:
    """Runs `first` onwards of a Sobol sequence, (n_runs, n_draws, n). They crowd towards the faces
    of the prior, as Chebyshev's nodes do, where a polynomial would otherwise swing."""
    points = np.zeros((first + n_runs, n_draws, len(is_slow)))
    for axes, shape in ((is_slow, (len(points), 1)), (~is_slow, points.shape[:2])):
        if size := int(axes.sum()):
            with warnings.catch_warnings(action="ignore"):  # that the count is no power of 2
                uniform = qmc.Sobol(size, seed=seed + shape[1]).random(int(np.prod(shape)))
            points[..., axes] = np.cos(np.pi * uniform).reshape(*shape, size)
    return np.clip(1.04 * points[first:], -1, 1)


def around(
    cloud: Cloud,
    is_slow: Array,
    reaches: Array,
    radius: float,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """One run, (n_draws, n), for each of `reaches`: samples of the posterior, moved by that many
    standard deviations in a random direction, as a sampler's proposals are. A point that leaves the
    prior is put back on its face; the faces are where an unconstrained parameter needs points."""
    size, covariance, bend = len(is_slow), cloud.root @ cloud.root.T, cloud.bend
    slow, fast = np.flatnonzero(is_slow), np.flatnonzero(~is_slow)
    regression = np.linalg.solve(covariance[np.ix_(slow, slow)], covariance[np.ix_(slow, fast)])

    def draw(reach: float, leader: Array | None) -> Array:
        for attempt in range(100):
            step = rng.normal(size=size) * reach * 0.97**attempt / np.sqrt(size)
            straight = bend.straight(rng.choice(cloud.samples)) + cloud.root @ step
            # Clipped along the ridge, not across it: the other coordinates follow.
            for _ in range(3 * size):
                point = bend.bent(straight)
                if (excess := np.abs(point) - 1).max() <= 0:
                    break
                # Far beyond the ends of the others, the ridge means nothing.
                axis = np.where(
                    excess > 0, excess + 1e6 * (np.arange(size) != bend.axis), -1
                ).argmax()
                shift = np.sign(point[axis]) * excess[axis]
                straight = straight - covariance[axis] / covariance[axis, axis] * shift
            if leader is not None:  # the slow coordinates are the leader's
                straight[fast] += (leader - straight)[slow] @ regression
                straight[slow] = leader[slow]
            point = np.clip(bend.bent(straight), -1, 1)
            if cloud.distance(point) <= radius:
                break
        return point

    runs = []
    for reach in reaches:
        leader = draw(reach, None)
        runs.append([leader, *(draw(reach, leader) for _ in range(n_draws - 1))])
    return np.reshape(runs, (len(reaches), n_draws, size))
