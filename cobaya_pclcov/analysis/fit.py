"""The likelihood of a cosmology's tables and the nuisance parameters."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common import Array, log, shortened
from ..parallel.counts import SharedCounter
from ..spectra.tables import Tables
from ..whitening import Whitening
from .chi_square import ChiSquare
from .fiducial import Fiducial
from .marginalization import Laplace, Peak
from .residuals import WhitenedResiduals

Params = Mapping[str, float]

_LOUD = 1e3  # in σ


class BestPoint(NamedTuple):
    """The marginalized parameters where ln L was highest."""

    logp: float
    names: list[str]
    values: Array
    sigmas: Array
    doubtful: list[str]
    """Those that are far from Gaussian there, unless that was said at the start."""
    n_unconverged: int
    """Among all points."""


class Outcome(NamedTuple):
    logp: float
    best: dict[str, float]
    """The values of the marginalized parameters."""
    spectra: Array | None
    """At the nodes in ℓ, if they were at hand."""


class Fit:
    def __init__(self, fiducial: Fiducial, chi_square: ChiSquare) -> None:
        self.chi_square, self.prediction = chi_square, fiducial.prediction
        self.residuals = WhitenedResiduals(self.prediction, chi_square.data, chi_square.whitening)
        priors = fiducial.survey.options.marginalize
        self._laplace = None
        if priors:
            self._laplace = Laplace(
                priors, chi_square, parameter_scales(fiducial, chi_square.whitening)
            )
        self._best: tuple[float, Tables, Params] | None = None
        self._searches = SharedCounter()
        self._doubted: list[str] = []
        if self._laplace:
            # Every search starts from the same values, so that ln L does not depend on the order
            # in which points are visited.
            self._start = np.array([fiducial.inputs[name] for name in priors])
            self._start = self._peak(fiducial.tables, fiducial.inputs).values
            if not fiducial.survey.has_real_data:  # mock data lie near that point
                peak = self._peak(fiducial.tables, fiducial.inputs)
                self._doubted = self._doubtful(fiducial.tables, fiducial.inputs, peak)
                _warn_if_doubtful(self._doubted)

    def __call__(self, tables: Tables, params: Params) -> Outcome:
        if not self._laplace:
            spectra = self.prediction.projection.spectra(tables, params)
            residual = self.residuals.of_spectra(spectra, params)
            return Outcome(float(self.chi_square.logp(float(residual @ residual))), {}, spectra)
        peak = self._peak(tables, params)
        self._searches["unconverged"] += not peak.has_converged
        logp = self._laplace.logp(peak)
        if not self._best or logp > self._best[0]:
            self._best = logp, tables, dict(params)
        return Outcome(
            logp, dict(zip(self._laplace.names, peak.values.tolist(), strict=True)), None
        )

    def vector(self, outcome: Outcome, tables: Tables, params: Params) -> Array:
        """The prediction that goes with the outcome of these arguments."""
        if outcome.spectra is None:
            return self.prediction(tables, {**params, **outcome.best})
        return self.prediction.of_spectra(outcome.spectra, params)

    def variances(self, tables: Tables, params: Params) -> dict[str, float]:
        """Of the marginalized parameters, with the others fixed."""
        if not self._laplace:
            return {}
        variances = np.diag(np.linalg.inv(self._peak(tables, params).curvature))
        return dict(zip(self._laplace.names, variances.tolist(), strict=True))

    def best_point(self) -> BestPoint | None:
        """Of those that this process has evaluated, if it marginalizes."""
        if not (self._laplace and self._best):
            return None
        logp, tables, params = self._best
        peak = self._peak(tables, params)
        sigmas = np.sqrt(np.diag(np.linalg.inv(peak.curvature)))
        doubtful = [n for n in self._doubtful(tables, params, peak) if n not in self._doubted]
        return BestPoint(
            logp, self._laplace.names, peak.values, sigmas, doubtful, self._searches["unconverged"]
        )

    def _with(self, tables: Tables, params: Params, values: Array) -> Array:
        assert self._laplace
        named = dict(zip(self._laplace.names, values, strict=True))
        return self.residuals(tables, {**params, **named})

    def _peak(self, tables: Tables, params: Params) -> Peak:
        assert self._laplace
        return self._laplace.peak(partial(self._with, tables, params), self._start)

    def _doubtful(self, tables: Tables, params: Params, peak: Peak) -> list[str]:
        assert self._laplace
        return self._laplace.doubtful(partial(self._with, tables, params), peak)


def parameter_scales(fiducial: Fiducial, whitening: Whitening) -> dict[str, float]:
    """Of the parameters whose units are those of a user's table. An amplitude's is the value at
    which its template stands far above the noise: being linear, it can take any step."""
    corrections = fiducial.corrections
    sizes = np.linalg.norm(whitening.whiten(corrections.templates), axis=0)
    amplitudes = zip(corrections.amplitudes, sizes.tolist(), strict=True)
    return fiducial.mode_scales | {name: _LOUD / size for name, size in amplitudes if size}


def report_marginalized(processes: Sequence[BestPoint | None]) -> None:
    """At the best point that any process has evaluated."""
    points = [point for point in processes if point]
    if not points:
        return
    best = max(points, key=lambda point: point.logp)
    _warn_if_doubtful(best.doubtful)
    rows = zip(best.names, best.values, best.sigmas, strict=True)
    listing = shortened(f"{name} = {value:.4g} ± {sigma:.2g}" for name, value, sigma in rows)
    log.info("At the best point, the marginalized parameters are %s.", listing)
    if n_unconverged := sum(point.n_unconverged for point in points):
        log.warning(
            "marginalize: the search for the best values did not converge at %d points, whose "
            "likelihood is too low. Give flat priors a sigma, or sample those parameters.",
            n_unconverged,
        )


def _warn_if_doubtful(names: Sequence[str]) -> None:
    if names:
        log.warning(
            "marginalize: the posterior of %s is far from Gaussian, so the approximation is "
            "poor. Sample that under `params`, or give it a narrower prior.",
            " and ".join(names),
        )
