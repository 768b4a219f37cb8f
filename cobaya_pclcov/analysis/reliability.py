"""Warnings where an approximate covariance is known to be off. docs/accuracy.md has the figures."""

from collections.abc import Mapping

import numpy as np

from ..common import Array, log
from ..covariance.gaussian.analytic import APPROXIMATIONS
from ..covariance.off_grid.galaxies import Counts
from ..covariance.off_grid.other_pixels import Weights
from ..survey.catalogs.coarse_masks import degraded_from, unsubtracted_power
from ..survey.survey import Survey

_ILL_CONDITIONED = 50
NOTICEABLE = 0.5  # σ, of a whole spectrum
_REFERENCE_SKY = 0.27  # the sky fraction of the masks on which the limits below were measured
# Below these multipoles, σ is off by 5% or more: without shear, with one shear field, with two,
# and with B modes.
_LIMITS = {
    "nka": (36, 66, 96, np.inf),
    "spin0": (36, 66, 96, np.inf),
    "inka": (8, 10, 25, np.inf),
    "corrected": (8, 10, 25, 70),
}


def warn_if_unreliable(survey: Survey, method: str, points: Array) -> None:
    """`points` marks the part of the data vector whose covariance comes from `method`."""
    selection = survey.selection
    if method == "knox":
        log.warning(
            "knox ignores the coupling of modes: errors can be off by tens of percent and "
            "neighbouring bands are taken as independent. Use auto for results."
        )
        return
    b_modes, too_low = np.zeros((2, len(selection)), bool)
    for block, place in selection:
        scale = np.sqrt(_REFERENCE_SKY / _sky_fraction(survey, *block.spectrum.pair))
        component = block.spectrum.component
        limit = scale * _LIMITS[method][3 if "B" in component else component.count("E")]
        b_modes[place] = np.isinf(limit)
        too_low[place] = ~b_modes[place] & (block.ells < limit)
    if np.any(too_low & points):
        log.warning(
            "%s is unreliable on the largest scales: errors may be off by 5%% or more for %s. Cut "
            "them with scale_cuts.lmin, or use the default, covariance: {method: auto}.",
            method,
            selection.describe(too_low & points),
        )
    if np.any(b_modes & points):
        log.warning(
            "%s is unreliable for B modes wherever the shear signal exceeds the noise: errors can "
            "be off by a factor of two. Use the default, `method: auto`, for them.",
            method,
        )


def report_probing(survey: Survey, found: Mapping[str, Array]) -> None:
    """Of `method: auto`: how far it probed, and what it measured of the formula above."""
    lmax, error = float(found["lmax"]), 100 * float(found["formula_error"])
    remedy = "Use `method: exact` with exact_lmax, which takes longer, or check with simulations."
    if not lmax:
        log.warning(
            "The fitted bands are too high to probe, so the formula is unchecked. %s", remedy
        )
    elif not found["is_within"]:
        log.warning(
            "Probing stopped at ℓ = %g because of its cost, where the formula still has σ off by "
            "%.1f%%. %s",
            lmax,
            error,
            remedy,
        )
    elif np.isnan(found["error"]).any():
        checked = "".join(f", {ell:g}" for ell in found["checked"])
        log.info(
            "Probed up to ℓ = %g. The corrected formula serves above: its σ were measured to be "
            "within %.2f%% at ℓ = %g%s.",
            lmax,
            error,
            lmax,
            checked,
        )
    else:
        log.info("Probed all the fitted bands, up to ℓ = %g.", lmax)
    geometry, measured = survey.workspace.geometry, found["checked"].max(initial=lmax)
    if measured < geometry.unaliased < survey.selection.ells.max():
        log.warning(
            "Above ℓ = 2 nside = %d, aliasing couples distant modes, and the formula is not "
            "checked there. Cut those bands with scale_cuts.lmax, or raise nside.",
            geometry.unaliased,
        )


def warn_if_ill_conditioned(survey: Survey, method: str, conditions: Array) -> None:
    """`conditions` holds the condition number of each pair's coupling matrix."""
    if conditions.max() > _ILL_CONDITIONED:
        a, b = survey.selection.pairs[conditions.argmax()]
        log.warning(
            "The masks of %s and %s barely resolve the narrowest bands (condition number %.0f), "
            "so decoupling magnifies the errors of %s there. Widen them, or use `method: auto`.",
            a,
            b,
            conditions.max(),
            method,
        )


def warn_if_aliased(survey: Survey) -> None:
    geometry = survey.workspace.geometry
    if survey.selection.ells.max() > geometry.unaliased:
        log.warning(
            "Bandpowers measured above ℓ = 2 nside = %d are biased by aliasing, which the windows "
            "do not fully describe. Cut them with scale_cuts.lmax, or raise nside.",
            geometry.unaliased,
        )


def warn_if_unlike_stored(survey: Survey, matrix: Array) -> None:
    """A SACC file's own errors expose a wrong noise level or normalization of a mask."""
    if not (survey.stored_data and survey.stored_data.has_covariance):
        return
    with np.errstate(all="ignore"):
        ratio = np.sqrt(
            np.diag(matrix) / np.diag(survey.stored_data.covariance(survey.selection.rows))
        )
    unlike = np.zeros(len(ratio), bool)
    for _, place in survey.selection:
        unlike[place] = not 0.5 < np.median(ratio[place]) < 2
    if unlike.any():
        log.warning(
            "The computed errors differ from those in the SACC file by over a factor of two for "
            "%s. Check the noise and the bias. A coupled noise holds only for the normalization "
            "of the mask that it was measured with.",
            survey.selection.describe(unlike),
        )


def warn_if_noise_is_doubtful(survey: Survey, matrix: Array) -> None:
    """Uniform noise under weights is rare: they mostly count the galaxies or their completeness."""
    if not survey.has_masks:
        return
    variance = np.diag(matrix)
    for block, place in survey.selection:
        a, b, component, _ = block.spectrum
        if a == b and component in ("00", "EE") and (doubt := survey.observation.noise_doubt(a)):
            shift = abs(doubt * survey.workspace.noise[a].level) / np.sqrt(np.abs(variance[place]))
            if np.linalg.norm(shift) > NOTICEABLE:
                log.warning(
                    "tracers.%s has uniform noise under a mask whose weights vary. If they count "
                    "galaxies or completeness, the noise to subtract differs by %+.0f%%, which "
                    "moves bandpowers by up to %.1f σ. Then give n_galaxies or noise_variance.",
                    a,
                    100 * doubt,
                    shift.max(),
                )


def warn_if_mask_is_coarse(survey: Survey, matrix: Array) -> None:
    """Of a density catalogue, whose galaxies resolve the pixels of its mask."""
    for block, place in survey.selection:
        (a, b), workspace = block.spectrum.pair, survey.workspace
        counts = survey.sky.catalogs.get(a) if a == b else None
        if isinstance(counts, Counts) and isinstance(counts.mask, Weights):
            given = survey.tracer_options[a].mask
            left = unsubtracted_power(counts.mask, given)
            bias = (workspace.band_means @ left)[block.spectrum.kept(len(workspace.bands))]
            shift = bias / workspace.moment(a, a) / np.sqrt(np.abs(np.diag(matrix)[place]))
            if np.linalg.norm(shift) > NOTICEABLE:
                stored = degraded_from(counts.mask, given)
                log.warning(
                    "tracers.%s: the pixels of its mask are so large that they raise its "
                    "bandpowers by %.1f σ or more. Raise nside%s, or give randoms.",
                    a,
                    shift.max(),
                    f" to the mask's own {stored}" if stored else ", which may exceed the mask's",
                )


def warn_if_deprojected(survey: Survey) -> None:
    """Each template takes a mode, and smooth templates take those of the largest scales."""
    drained, method = np.zeros(len(survey.selection), bool), survey.options.covariance.method
    for block, place in survey.selection:
        pair = block.spectrum.pair
        count = max(survey.tracer_options[name].n_templates for name in pair)
        drained[place] = _sky_fraction(survey, *pair) * block.ells**2 < 1.5 * count
    if drained.any():
        log.warning(
            "Deprojection can remove many of the modes of %s. Their bandpowers then lean on the "
            "fiducial model%s: better cut them.",
            survey.selection.describe(drained),
            ", and this covariance method ignores the loss" if method in APPROXIMATIONS else "",
        )


def _sky_fraction(survey: Survey, a: str, b: str) -> float:
    workspace, geometry = survey.workspace, survey.workspace.geometry
    whole = geometry.n_pixels * geometry.pixel_area / (4 * np.pi)
    return whole * workspace.moment(a, b) ** 2 / workspace.moment(a, a, b, b)
