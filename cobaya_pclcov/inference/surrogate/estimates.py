"""The weighted samples of all basins together, with their evidence and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...common import Array
from .basin import Basin
from .health import effective_sizes, efficiency, pareto_k, r_hats


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays by parameter are those of the chart's coordinates."""

    points: Array
    weights: Array
    details: Array
    log_z: float
    log_z_error: float
    shares: Array
    """Of each basin in the evidence."""
    within: Array
    """The variance of each mean, over that of the parameter, from each basin's samples."""
    between: Array
    """The same from the error of each basin's integral; both are (n_basins, n)."""
    r_hats: Array
    """(n_basins, n)."""
    efficiencies: Array
    pareto_ks: Array

    @property
    def effective(self) -> Array:
        """How many independent samples would give each mean as precisely."""
        return 1 / (self.within + self.between).sum(axis=0)


def estimates_of(basins: Sequence[Basin]) -> Estimates:
    """Every basin has its draws, of which some have weight, and its evidence."""
    draws = [basin.draws for basin in basins if basin.draws]
    integrals = [basin.evidence for basin in basins if basin.evidence]
    means = np.array([special.logsumexp(d.log_weights) - np.log(d.log_weights.size) for d in draws])
    log_zs = means + [integral.value for integral in integrals]
    shares, errors = special.softmax(log_zs), np.array([integral.error for integral in integrals])
    ratios = [np.exp(d.log_weights - mean)[..., None] for d, mean in zip(draws, means, strict=True)]
    weights = np.concatenate([r.ravel() * s / r.size for r, s in zip(ratios, shares, strict=True)])
    points = np.vstack([d.points.reshape(-1, d.points.shape[2]) for d in draws])
    centre = weights @ points
    variance = weights @ (points - centre) ** 2
    within, between, of_z = [], [], []
    for own, ratio, share, error in zip(draws, ratios, shares, errors, strict=True):
        # To first order, these are what the samples add to the means and to ln Z.
        terms = np.concatenate([ratio * (own.points - centre), ratio], axis=2)
        sizes = np.minimum(effective_sizes(terms), ratio.size)
        noise = share**2 * terms.var(axis=(0, 1)) / sizes
        # The weights cost the widths as much as they cost Kish's size, even if not the means.
        least = share**2 * np.mean(ratio**2) / ratio.size
        within.append(np.maximum(noise[:-1] / variance, least))
        between.append((share * error * terms[..., :-1].mean(axis=(0, 1))) ** 2 / variance)
        of_z.append(noise[-1] + (share * error) ** 2)
    kept = weights > 1e-15 * weights.max()
    return Estimates(
        points[kept],
        weights[kept] / weights[kept].mean(),
        np.vstack([d.details.reshape(d.log_weights.size, -1) for d in draws])[kept],
        float(special.logsumexp(log_zs)),
        float(np.sqrt(sum(of_z))),
        shares,
        np.array(within),
        np.array(between),
        np.array([r_hats(d.points) for d in draws]),
        np.array([efficiency(d.log_weights.ravel()) for d in draws]),
        np.array([pareto_k(d.log_weights.ravel()) for d in draws]),
    )
