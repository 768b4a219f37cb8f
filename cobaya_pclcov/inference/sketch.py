"""A Gaussian that sketches a peak: draws within the priors' ends, and the borders between peaks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import stats

from ..common import Array
from .chart import SimplePrior


@dataclass(frozen=True, eq=False)
class Sketch:
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, samples: Array) -> Self:
        covariance = np.atleast_2d(np.cov(samples.T))
        return cls(samples.mean(axis=0), covariance + 1e-9 * np.diag(np.diag(covariance)))

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def whitening(self) -> Array:
        return np.linalg.inv(self.root)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The normalized ln p (m,), and its gradient (m, n)."""
        white = (points - self.mean) @ self.whitening.T
        norm = np.log(np.diag(self.root)).sum() + len(self.mean) * np.log(2 * np.pi) / 2
        return -np.sum(white**2, axis=1) / 2 - norm, -white @ self.whitening

    def draw(self, prior: SimplePrior, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points within the prior's ends, and ln of the weights that make them this Gaussian's.

        Each coordinate is drawn between its ends, given those before it (Geweke, Hajivassiliou and
        Keane). The mean weight is the Gaussian's mass between all the ends.
        """
        white, log_weights = np.zeros((count, len(self.mean))), np.zeros(count)
        for axis, row in enumerate(self.root):
            centre = self.mean[axis] + white @ row
            low, high = ((end[axis] - centre) / row[axis] for end in (prior.low, prior.high))
            x = white[:, axis] = stats.truncnorm.ppf(rng.random(count), low, high)
            log_weights += stats.norm.logpdf(x) - stats.truncnorm.logpdf(x, low, high)
        return np.clip(self.mean + white @ self.root.T, prior.low, prior.high), log_weights


def owners(sketches: Sequence[Sketch], points: Array) -> Array:
    """Each point belongs to the peak whose sketch is highest there."""
    return np.argmax([sketch(points)[0] for sketch in sketches], axis=0)
