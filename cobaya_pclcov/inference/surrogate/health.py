"""The diagnostics of chains and of importance weights, by ArviZ (Vehtari et al. 2021 and 2024)."""

import warnings

import numpy as np
from arviz_stats.base import array_stats

from ...common import Array

_EVEN = 3.0  # the ratio of the largest weight to the mean, below which there is no tail to fit


def effective_sizes(samples: Array) -> Array:
    """For the mean of each column of (chains, draws, n)."""
    with np.errstate(all="ignore"):
        sizes = array_stats.ess(samples, chain_axis=0, draw_axis=1, method="mean")
    return np.nan_to_num(np.atleast_1d(sizes), nan=1.0)


def r_hats(samples: Array) -> Array:
    """Split and rank-normalized, for each column of (chains, draws, n)."""
    with np.errstate(all="ignore"):
        found = array_stats.rhat(samples, chain_axis=0, draw_axis=1)
    return np.nan_to_num(np.atleast_1d(found), nan=np.inf)


def efficiency(log_weights: Array) -> float:
    """The share of independent samples that is left after weighting (Kish)."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail. Above 0.7 their mean cannot be trusted; 0 stands for
    weights that are too even to have a tail."""
    weights = np.exp(log_weights[np.isfinite(log_weights)] - log_weights.max())
    if len(weights) < 25:
        return np.inf
    if weights.max() < _EVEN * weights.mean():
        return 0.0
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return float(array_stats.pareto_khat(weights[None], r_eff=1, tail="right"))
