"""One likelihood's model around its fiducial point, by direct calculation and without its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.prior import Prior

from ..analysis.analysis import Analysis
from ..analysis.fit import parameter_scales
from ..common import Array, InputError
from ..inference.chart import SimplePrior
from ..inference.climbing import place_at, slopes_at
from ..inference.cuts.refit import NearFiducial
from ..spectra.parameters import ALTERNATIVES, derived
from ..spectra.tables import RejectedPoint, Tables
from .priors import prior_width
from .run import Run

_STEP = 0.02  # of a prior's width
_WIDE = 100  # stands for the width of an endless prior, in units of its parameter's scale
_FLAT = ("uniform", "loguniform", "reciprocal")
_ALWAYS = ("S8", "sigma8", "omegam")


def near_fiducial(info: Mapping[str, Any], analysis: Analysis) -> NearFiducial:
    """Its parameters are the sampled and the marginalized ones. Its quantities are those, and then
    the derived ones that the tables give."""
    run, fiducial, priors = Run(info), analysis.fiducial, analysis.survey.options.marginalize
    scales = parameter_scales(fiducial, analysis.whitening)
    rows = []
    for name, pdf in zip(run.sampled, run.prior.pdf, strict=True):
        width = prior_width(pdf)
        rows.append((fiducial.sampled[name], width, *pdf.support(), _STEP, pdf.dist.name in _FLAT))
    for name, prior in priors.items():
        scale, is_flat = scales.get(name, 1.0), np.isinf(prior.sigma)
        width = _WIDE * scale if is_flat else prior.sigma
        step = _STEP * min(1, 0.1 * scale / width)
        rows.append((fiducial.inputs[name], width, -np.inf, np.inf, step, is_flat))
    centre, widths, low, high, steps, is_flat = np.reshape(rows, (-1, 6)).T
    low, high = np.minimum((low - centre) / widths, 0), np.maximum((high - centre) / widths, 0)
    quantities = _Quantities(run, analysis)
    names = [name for name, x in quantities(centre)[1].items() if np.isfinite(x)]

    def outputs(point: Array) -> Array:
        try:
            vector, values = quantities(centre + widths * point)
        except RejectedPoint:
            return np.full(len(analysis.selection) + len(names), np.nan)
        return analysis.survey.workers.agree(np.append(vector, [values[name] for name in names]))

    box = SimplePrior(low, high, *np.zeros((3, len(low))))
    external = _external_curvature(run, info.get("prior"), centre, widths, box)
    return NearFiducial(outputs, names, low, high, steps, is_flat > 0, external)


class _Quantities:
    """From the values of the parameters to the data vector, and to all that has a name."""

    def __init__(self, run: Run, analysis: Analysis) -> None:
        self._run, self._fiducial = run, analysis.fiducial
        self._marginalized = list(analysis.survey.options.marginalize)
        self._nuisance = analysis.survey.nuisance
        self._tables = {self._cosmology(self._fiducial.inputs): self._fiducial.tables}

    def __call__(self, values: Array) -> tuple[Array, dict[str, float]]:
        run, fiducial = self._run, self._fiducial
        free = dict(zip([*run.sampled, *self._marginalized], values.tolist(), strict=True))
        inputs = fiducial.inputs | run.inputs(free) | {n: free[n] for n in self._marginalized}
        tables = self._tables_at({name: free[name] for name in run.sampled}, inputs)
        own, parameters = derived(tables, inputs), run.parameterization
        known = {name for group in ALTERNATIVES for name in group}
        given = {n: own[n] if n in known else np.nan for n in parameters.output_params()}
        with np.errstate(all="ignore"):
            others = parameters.to_derived(given).items()
        named = free | {name: own[name] for name in _ALWAYS if name not in free}
        named |= {name: x for name, x in others if np.isfinite(x) or name not in named}
        return fiducial.prediction(tables, inputs), named

    def _cosmology(self, inputs: dict[str, float]) -> tuple[tuple[str, float], ...]:
        return tuple(sorted(item for item in inputs.items() if item[0] not in self._nuisance))

    def _tables_at(self, sampled: dict[str, float], inputs: dict[str, float]) -> Tables:
        if (key := self._cosmology(inputs)) not in self._tables:
            self._tables[key] = self._fiducial.parameters.tables_at(sampled, inputs)
        return self._tables[key]


def _external_curvature(
    run: Run, given: Any, centre: Array, widths: Array, box: SimplePrior
) -> Array:
    """Of the priors that are `given` under `prior`, at the fiducial point."""
    if not (given and len(centre)):
        return np.zeros((len(centre), len(centre)))
    prior = Prior(run.parameterization, given)

    def logp(values: Array) -> Array:
        inputs = run.parameterization.to_input(dict(zip(run.sampled, values, strict=False)))
        return np.array(prior.logps_external(inputs), float)

    def objective(points: Array) -> tuple[Array, Array]:
        return np.zeros((len(points), 0)), np.array([logp(centre + widths * x) for x in points])

    here = place_at(objective, box, np.zeros(len(centre)))
    if not np.isfinite(here.logpost):
        raise InputError("fiducial: a `prior` is zero there. Move it to where they allow.")
    bowl = slopes_at(objective, box, here, np.full(len(centre), 0.1)).bowl
    values, vectors = np.linalg.eigh(bowl)
    return (vectors * np.maximum(values, 0)) @ vectors.T
