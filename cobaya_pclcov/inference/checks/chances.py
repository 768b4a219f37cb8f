"""p-values, kept as logarithms so that gross failures can still be ranked."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ...common import Array
from ...whitening import Whitening

FALSE_ALARMS = 0.01
"""The share of clean data sets in which any test at all may fail."""


class Chance(NamedTuple):
    chi2: float
    freedom: float
    log_p: float

    @property
    def p_value(self) -> float:
        return float(np.exp(self.log_p))

    @property
    def sigmas(self) -> float:
        """How far from its mean, on either side, a Gaussian has the same p-value."""
        return sigmas_of(self.log_p)


class SimulatedTerm(NamedTuple):
    """A data vector whose covariance comes from simulations, and its whole plain χ²."""

    n_sims: int
    chi2: float
    freedom: float

    def inflation(self, gain: float) -> float:
        """The factor by which the noise of the covariance raises a share of that χ²."""
        return (self.n_sims - 1 + max(self.chi2 - gain, 0)) / max(self.n_sims - self.freedom, 1)


def sigmas_of(log_p: float) -> float:
    return float(abs(special.ndtri_exp(log_p - np.log(2))))


def chance_of(gain: float, freedom: float, estimate: SimulatedTerm | None = None) -> Chance:
    """Of a χ² that so many degrees of freedom hold.

    With an `estimate`, the gain is a share of Hotelling's T², and follows Rao's F test for
    additional information. If it is the whole, that is Hotelling's own test.
    """
    gain = max(gain, 0.0)
    law, shape, x = stats.chi2, [freedom], gain
    if estimate:
        law, shape = stats.f, [freedom, max(estimate.n_sims - estimate.freedom, 1)]
        x = gain / estimate.inflation(gain) / freedom
    if (p := law.sf(x, *shape)) > 1e-300:
        return Chance(gain, freedom, float(np.log(p)))
    # So far out, the tail is the density over its logarithmic slope.
    here, beyond = law.logpdf([x, 1.001 * x], *shape)
    return Chance(gain, freedom, float(here - np.log((here - beyond) / (0.001 * x))))


def chance_of_zero(vector: Array, covariance: Array, n_sims: int | None) -> Chance:
    """That noise alone lies as far from zero."""
    chi2 = Whitening(covariance).chi2(vector)
    return chance_of(
        chi2, len(vector), SimulatedTerm(n_sims, chi2, len(vector)) if n_sims else None
    )


def amplitude_in(
    vector: Array, covariance: Array, n_sims: int | None, shape: Array
) -> tuple[float, float, Chance]:
    """Of a shape in a vector that should be noise: the best value, its error, and its chance."""
    white, along = Whitening(covariance).whiten(np.transpose([vector, shape])).T
    variance = 1 / (along @ along)
    best, estimate = variance * (along @ white), None
    gain = best**2 / variance
    if n_sims:
        estimate = SimulatedTerm(n_sims, white @ white, len(vector))
        variance *= estimate.inflation(gain)
    return float(best), float(np.sqrt(variance)), chance_of(gain, 1, estimate)


def threshold(n_tests: int) -> float:
    """The p-value below which one of so many tests fails, however they are correlated."""
    return FALSE_ALARMS / max(n_tests, 1)
