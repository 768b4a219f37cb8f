"""The likelihood of a cosmology's tables and the nuisance parameters."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..common import Array, log
from ..spectra.tables import Tables
from .chi_square import ChiSquare
from .fiducial import Fiducial
from .marginalization import Laplace, Peak
from .residuals import WhitenedResiduals

Params = Mapping[str, float]


class Fit:
    def __init__(self, fiducial: Fiducial, chi_square: ChiSquare) -> None:
        self.chi_square, self.prediction = chi_square, fiducial.prediction
        self.residuals = WhitenedResiduals(self.prediction, chi_square.data, chi_square.whitening)
        priors = fiducial.survey.options.marginalize
        self._laplace = Laplace(priors, chi_square) if priors else None
        self._best: tuple[float, Tables, Params] | None = None
        self._n_unconverged = 0
        self._doubted: set[str] = set()
        if self._laplace:
            # Every search starts from the same values, so that ln L does not depend on the order
            # in which points are visited.
            self._start = np.array([fiducial.inputs[name] for name in priors])
            self._start = self._peak(fiducial.tables, fiducial.inputs).values
            if not fiducial.survey.has_real_data:
                self._check(fiducial.tables, fiducial.inputs)  # mock data lie near that point

    def __call__(self, tables: Tables, params: Params) -> tuple[float, dict[str, float]]:
        """ln L, and the best values of the marginalized parameters."""
        if not self._laplace:
            residual = self.residuals(tables, params)
            return self.chi_square.logp(float(residual @ residual)), {}
        peak = self._peak(tables, params)
        self._n_unconverged += not peak.has_converged
        logp = self._laplace.logp(peak)
        if not self._best or logp > self._best[0]:
            self._best = logp, tables, dict(params)
        return logp, dict(zip(self._laplace.names, peak.values.tolist(), strict=True))

    def report(self) -> None:
        """On the marginalized parameters, at the best point that has been evaluated."""
        if not (self._laplace and self._best):
            return
        peak = self._check(*self._best[1:])
        sigmas = np.sqrt(np.diag(np.linalg.inv(peak.curvature)))
        rows = zip(self._laplace.names, peak.values, sigmas, strict=True)
        listing = ", ".join(f"{name} = {value:.4g} ± {sigma:.2g}" for name, value, sigma in rows)
        log.info("At the best point, the marginalized parameters are %s.", listing)
        if self._n_unconverged:
            log.warning(
                "marginalize: the search for the best values did not converge at %d points, whose "
                "likelihood is too low. Give flat priors a sigma, or sample those parameters.",
                self._n_unconverged,
            )

    def _with(self, tables: Tables, params: Params, values: Array) -> Array:
        assert self._laplace
        named = dict(zip(self._laplace.names, values, strict=True))
        return self.residuals(tables, {**params, **named})

    def _peak(self, tables: Tables, params: Params) -> Peak:
        assert self._laplace
        return self._laplace.peak(partial(self._with, tables, params), self._start)

    def _check(self, tables: Tables, params: Params) -> Peak:
        assert self._laplace
        peak = self._peak(tables, params)
        doubtful = self._laplace.doubtful(partial(self._with, tables, params), peak)
        if set(doubtful) - self._doubted:
            self._doubted.update(doubtful)
            log.warning(
                "marginalize: the posterior of %s is far from Gaussian, so the approximation is "
                "poor. Sample that under `params`, or give it a narrower prior.",
                " and ".join(doubtful),
            )
        return peak
