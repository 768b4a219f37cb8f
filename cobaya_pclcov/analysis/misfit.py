"""Saying, before a fit, that real data lie very far from the fiducial model, and why they may."""

from collections.abc import Collection, Iterable

import numpy as np

from ..common import Array, log, shortened
from ..survey.spectra.selection import Selection
from ..survey.survey import Survey
from .chi_square import ChiSquare
from .fiducial import Fiducial
from .suspects import EXPLAINED, Suspect, Trial, Trials
from .tables.scaling import scaling_faults

_FAR = 10.0  # in standard deviations of χ²
_HARMLESS = 0.1  # a covariance hardly changes if a tracer's signal is off by less
_SHEAR_HINT = (
    " If `b_modes: true` finds the shear's signal in B, check the order and signs of e1 and e2, "
    "and that they refer to the system of the positions."
)


def report_misfit(fiducial: Fiducial, chi_square: ChiSquare, covariance: Array) -> None:
    survey, data, whitening = fiducial.survey, chi_square.data, chi_square.whitening
    if not (survey.has_real_data and data.any()):
        return
    n_points, residual = len(data), data - fiducial.vector
    chi2, weight = whitening.chi2(residual), chi_square.weight(0)
    far = n_points + _FAR * np.sqrt(2 * n_points + 10)
    if not far < weight * chi2 < 1e100:
        return
    size = f"χ² = {np.rint(weight * chi2):g} for {n_points} points"
    finding = f"The data lie far from the fiducial model: {size}."
    if faults := scaling_faults(survey, data, fiducial.vector):
        log.warning("%s Most likely %s", finding, " Also, ".join(faults))
        return
    types = {name: survey.tracers[name].type for name in survey.used_tracers}
    free = {*fiducial.parameters.varied, *survey.options.marginalize}
    amplitudes = _best_amplitudes(fiducial, chi_square, free)
    data = data - fiducial.corrections.added(fiducial.inputs | amplitudes)
    if amplitudes:
        residual = data - fiducial.sky_vector
        chi2 = whitening.chi2(residual)
        values = shortened(f"{name} = {value:.3g}" for name, value in amplitudes.items())
        finding += f" With {values} in `corrections` it is {weight * chi2:.0f}."
        if weight * chi2 <= far:
            log.info("%s", finding)
            return
    scale = np.sqrt(weight)  # so that the trials' χ² has the same correction
    is_stored = survey.options.covariance.method == "file"
    # The fiducial cosmology then sets no covariance, and is often just the centre of the priors.
    any_amplitude = is_stored and bool(free - set(survey.nuisance))
    vectors = scale * data, scale * fiducial.sky_vector
    trials = Trials(survey.selection, types, free, *vectors, whitening, any_amplitude=any_amplitude)
    innocent = trials.innocent()
    guilty = trials.explanation(innocent) if innocent.chi2 > far else None
    excess = weight * chi2 - n_points
    tolerable = max(min(far, n_points + excess / 2), n_points + (1 - EXPLAINED) * excess)
    if guilty:
        causes = " Also, ".join(_cause(s, guilty, survey, scale) for s in guilty.suspects)
        log.warning("%s Most likely %s", finding, causes)
    elif innocent.chi2 < tolerable and not trials.lacks_shear(innocent):
        is_close = all(abs(factor - 1) < _HARMLESS for factor in innocent.factors.values())
        (log.info if free and (is_stored or is_close) else log.warning)(
            "%s Other values of the parameters may account for that: it falls to %.0f with a tilt "
            "and these factors on the tracers: %s. Let the fit vary them%s.",
            finding,
            innocent.chi2,
            _listing(innocent.factors, innocent),
            "" if is_stored else ", and then move `fiducial` there, since it sets the covariance",
        )
    else:
        log.warning(
            "%s The worst are %s. If a fit does no better, check those tracers and the scale "
            "cuts; `pclcov plot` draws the spectra. If it does, move `fiducial` there.%s",
            finding,
            _worst(survey.selection, residual, covariance),
            _SHEAR_HINT if "shear" in types.values() else "",
        )


def _best_amplitudes(
    fiducial: Fiducial, chi_square: ChiSquare, free: Collection[str]
) -> dict[str, float]:
    """Of the free ones among `corrections`, fitted together with a factor on the signal."""
    corrections, whiten = fiducial.corrections, chi_square.whitening.whiten
    templates = zip(corrections.amplitudes, corrections.templates.T, strict=True)
    shapes = {name: template for name, template in templates if name in free and template.any()}
    if not shapes:
        return {}
    design = whiten(np.column_stack([*shapes.values(), fiducial.sky_vector]))
    sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    steps = np.linalg.lstsq(design / sizes, whiten(chi_square.data - fiducial.vector))[0] / sizes
    return {name: fiducial.inputs[name] + step for name, step in zip(shapes, steps, strict=False)}


def _listing(names: Iterable[str], trial: Trial) -> str:
    return shortened(f"{name} × {trial.factors[name]:.3g}" for name in names)


def _cause(suspect: Suspect, trial: Trial, survey: Survey, scale: float) -> str:
    names = ", ".join(suspect.tracers)
    is_shear = all(survey.tracers[name].type == "shear" for name in suspect.tracers)
    where = f" in the measurement that made {survey.stored_data.noun}" if survey.stored_data else ""
    if suspect.kind == "sign" and is_shear:
        remedy = (
            "Negate both e1 and e2" if survey.stored_data else "Switch both flip_e1 and flip_e2"
        )
        return f"the shear of {names} has the opposite sign. {remedy}{where}."
    if suspect.kind == "sign":
        return f"{names} has the opposite sign to the other tracers. Negate its map{where}."
    if suspect.kind == "component":
        remedy = (
            "negate either e1 or e2" if survey.stored_data else "switch either flip_e1 or flip_e2"
        )
        return (
            f"one component of the shear of {names} is reversed, or e1 and e2 are exchanged, which "
            f"turns E modes into B. Check their order first. If it is right: {remedy}{where}; the "
            "other one, if its cross-spectra then come out negative."
        )
    if suspect.kind == "noise":
        offsets = ", ".join(f"{trial.offsets[name] / scale:+.2g}" for name in suspect.tracers)
        remedy = "Stored spectra must have the noise subtracted"
        if not survey.stored_data:
            remedy = "Check the options for the noise, and the units of the maps"
        return f"the noise of {names} is wrong: the auto-spectra are off by {offsets}. {remedy}."
    return (
        f"an amplitude is off: the data have {_listing(suspect.tracers, trial)}. Check the units, "
        "the bias of a density or the response of a shear, and `fiducial`."
    )


def _worst(selection: Selection, residual: Array, covariance: Array) -> str:
    """The three spectra with the largest excess in χ², each taken alone."""
    found = []
    for block, place in selection:
        chi2 = residual[place] @ np.linalg.solve(covariance[place, place], residual[place])
        text = f"{block.spectrum.label} ({chi2:.0f} for {len(block.ells)})"
        found.append((chi2 - len(block.ells), text))
    return ", ".join(text for _, text in sorted(found, reverse=True)[:3])
