"""Posteriors without Cobaya, whose moments and integrals follow from sums over a grid."""

import numpy as np
from scipy import special, stats

from cobaya_pclcov.inference.chart import Chart
from cobaya_pclcov.inference.posterior import DataTerm, Evaluated, Posterior
from cobaya_pclcov.parallel.workers import Workers
from cobaya_pclcov.whitening import Whitening


class Toy:
    """ln L = scalar − |residual|² / 2, for functions of the parameters' columns."""

    def __init__(self, pdfs, residual=None, scalar=None):
        self.pdfs, self.count = pdfs, 0
        self._residual = residual or (lambda *x: np.zeros((0, len(x[0]))))
        self._scalar = scalar or (lambda *x: 0 * x[0])

    def evaluate(self, values, *, roughly=True):
        self.count += len(values)
        vectors, scalars = np.transpose(self._residual(*values.T)), self._scalar(*values.T)
        loglike = scalars - np.sum(vectors**2, axis=1) / 2
        return Evaluated(values, loglike, vectors, scalars[:, None], values)

    def is_quick(self, values, *, roughly):
        return np.ones(len(values), bool)

    def guesses(self, draws, rng):
        return draws

    def posterior(self):
        size = self.evaluate(np.array([[pdf.median() for pdf in self.pdfs]])).vectors.shape[1]
        gaussian = lambda chi2: -chi2 / 2, lambda chi2: 1.0
        blocks = np.arange(size)[:, None]
        terms = (
            [DataTerm(np.zeros(size), Whitening(np.eye(size)), blocks, *gaussian)] if size else []
        )
        names = [f"x{i}" for i in range(len(self.pdfs))]
        return Posterior(names, Chart(self.pdfs), terms, self, Workers())

    def sums(self, *ranges, points=300):
        """ln Z, the means and the standard deviations."""
        axes = [low + (high - low) * (np.arange(points) + 0.5) / points for low, high in ranges]
        values = np.reshape(np.meshgrid(*axes), (len(axes), -1)).T
        logs = self.evaluate(values).loglike
        logs = logs + sum(pdf.logpdf(x) for pdf, x in zip(self.pdfs, values.T, strict=True))
        cell = np.prod(np.diff(ranges) / points)
        return special.logsumexp(logs) + np.log(cell), *moments(values, special.softmax(logs))


def flat(low, high):
    return stats.uniform(low, high - low)


def moments(values, weights):
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


# Each with the ranges that hold its posterior.
TOYS = {
    "banana": (
        Toy([flat(-3, 4), flat(-2, 9)], lambda a, b: [a - 0.5, (b - a**2) / 0.15]),
        [(-3, 4), (-2, 9)],
    ),
    "two peaks": (
        Toy(
            [flat(-5, 5), stats.norm(0, 2)],
            lambda a, b: [(a**2 - 4 + 0.3 * a * b) / 0.3, (a - 1) / 2.5, (b - 0.3 * a) / 0.2],
        ),
        [(-3, 3), (-2, 2)],
    ),
    "corner": (
        Toy([flat(0, 1), flat(0, 1)], lambda a, b: [(a + b + 0.1) / 0.05, (a - 2 * b) / 0.1]),
        [(0, 0.3), (0, 0.3)],
    ),
    "other priors": (
        Toy(
            [stats.loguniform(0.01, 10), stats.cauchy(0, 0.3)],
            lambda a, b: [(a - 0.5) / 0.4, (b + a - 1.5) / 0.3],
        ),
        [(0.01, 2.5), (-2, 3.5)],
    ),
    "a scalar with a wall": (
        Toy(
            [flat(-4, 4), stats.truncnorm(-1, 3)],
            scalar=lambda a, b: np.where(a + b < 1, -2 * (a - b) ** 2 - np.cosh(a), -np.inf),
        ),
        [(-4, 4), (-1, 3)],
    ),
}
