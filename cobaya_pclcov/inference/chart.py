"""Coordinates in which the one-dimensional priors are simple: flat, exponential or Gaussian."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..common import Array

_WIDE = 3  # the ratio of a flat prior's ends, from which a scale is better seen in logarithms
_REACH = 8.0  # standard deviations, beyond which a quantile is lost in rounding


@dataclass(frozen=True, eq=False)
class SimplePrior:
    """ln p = constant + Σ (slope y − precision (y − mean)² / 2), between `low` and `high`."""

    low: Array
    high: Array
    mean: Array
    precision: Array
    slope: Array
    constant: float = 0.0

    def __len__(self) -> int:
        return len(self.low)

    def logp(self, points: Array) -> Array:
        """Of points (..., n) between the ends."""
        return self.constant + points @ self.slope - (points - self.mean) ** 2 @ self.precision / 2

    def gradient(self, points: Array) -> Array:
        return self.slope - self.precision * (points - self.mean)

    @property
    def widths(self) -> Array:
        """About its standard deviations; 1 where it is flat and has no ends."""
        with np.errstate(divide="ignore"):
            widths = np.minimum(self.precision**-0.5, (self.high - self.low) / np.sqrt(12))
        return np.where(np.isfinite(widths), widths, 1.0)

    @property
    def flat_precision(self) -> Array:
        """What its ends add to `precision`, if they count as a Gaussian of the same variance."""
        return np.maximum(self.widths**-2.0 - self.precision, 0)

    def holding(self, point: Array, held: Array) -> Self:
        """With the coordinates that `held` marks fixed at those of a point."""
        return replace(
            self, low=np.where(held, point, self.low), high=np.where(held, point, self.high)
        )


class Chart:
    """From the parameters x to coordinates y. A flat or a Gaussian prior keeps its parameter, a
    wide one of a scale takes the logarithm, and any other goes through its quantiles.

    Args:
        pdfs: The prior of each parameter, as a frozen distribution of SciPy.
        scales: The indices of the parameters on which the model depends as a power.
    """

    def __init__(self, pdfs: Sequence[Any], scales: Collection[int] = ()) -> None:
        self._pdfs, self._logarithmic, self._by_quantile = pdfs, [], []
        rows = []
        for index, pdf in enumerate(pdfs):
            (low, high), kind = pdf.support(), pdf.dist.name
            if kind == "uniform" and index in scales and 0 < _WIDE * low <= high:
                self._logarithmic.append(index)
                rows.append((np.log(low), np.log(high), 0, 0, 1, -np.log(high - low)))
            elif kind == "uniform":
                rows.append((low, high, 0, 0, 0, -np.log(high - low)))
            elif (
                kind in ("loguniform", "reciprocal")
                and low > 0
                and np.isclose(pdf.median(), np.sqrt(low * high), rtol=1e-9, atol=0)
            ):
                self._logarithmic.append(index)
                rows.append((np.log(low), np.log(high), 0, 0, 0, -np.log(np.log(high / low))))
            elif kind == "norm":
                rows.append((low, high, pdf.mean(), pdf.std() ** -2, 0, pdf.logpdf(pdf.mean())))
            else:
                self._by_quantile.append(index)
                rows.append((-_REACH, _REACH, 0, 1, 0, -np.log(2 * np.pi) / 2))
        low, high, mean, precision, slope, constants = np.reshape(rows, (-1, 6)).T.astype(
            float, order="C"
        )
        self.prior = SimplePrior(low, high, mean, precision, slope, float(constants.sum()))
        self._ends = np.array([pdf.support() for pdf in pdfs], float).reshape(-1, 2).T

    def values(self, points: Array) -> Array:
        """x, of y (..., n)."""
        values = np.array(points, float)
        values[..., self._logarithmic] = np.exp(values[..., self._logarithmic])
        for index in self._by_quantile:
            y, pdf = points[..., index], self._pdfs[index]
            tail = special.ndtr(-np.abs(y))
            values[..., index] = np.where(y < 0, pdf.ppf(tail), pdf.isf(tail))
        return np.clip(values, *self._ends)

    def points(self, values: Array) -> Array:
        """y, of x (..., n)."""
        points = np.clip(values, *self._ends)
        points[..., self._logarithmic] = np.log(points[..., self._logarithmic])
        for index in self._by_quantile:
            points[..., index] = special.ndtri(self._pdfs[index].cdf(points[..., index]))
        return np.clip(points, self.prior.low, self.prior.high)

    def log_slopes(self, points: Array) -> Array:
        """ln dx / dy, (..., n)."""
        logs = np.zeros(points.shape)
        logs[..., self._logarithmic] = points[..., self._logarithmic]
        values = self.values(points)
        for index in self._by_quantile:
            unit = -(points[..., index] ** 2 + np.log(2 * np.pi)) / 2
            logs[..., index] = unit - self._pdfs[index].logpdf(values[..., index])
        return logs

    @property
    def gaussians(self) -> SimplePrior:
        """In x: each prior as a Gaussian of the same variance, between the same ends. One that has
        no variance counts by its central 68%."""
        medians, sigmas = np.array([(pdf.median(), pdf.std()) for pdf in self._pdfs], float).T
        for index in np.flatnonzero(~np.isfinite(sigmas)).tolist():
            sigmas[index] = np.ptp(self._pdfs[index].interval(0.683)) / 2
        return SimplePrior(self._ends[0], self._ends[1], medians, sigmas**-2.0, 0 * sigmas)

    def quantiles(self, levels: Array) -> Array:
        """The y at which each prior has these cumulative probabilities, (..., n)."""
        columns = [pdf.ppf(levels[..., index]) for index, pdf in enumerate(self._pdfs)]
        return self.points(np.stack(columns, axis=-1))
