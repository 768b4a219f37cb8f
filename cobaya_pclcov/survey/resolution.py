"""Warnings of an n(z) that the grids along the line of sight do not resolve.

The limits are where the spectra of top hats and Gaussians were measured to be off by about 1%.
"""

from collections.abc import Mapping

import numpy as np

from ..common import log
from ..numerics import gauss_points
from ..spectra.sightline import Moved
from ..spectra.tracers import nuisance_defaults
from .survey import Survey

_NEAR = 0.0016  # in z: the first two cells of the tables
_NEAR_SHARE, _NEAR_SHARE_EXACT = 0.07, 0.025  # of ∫ n² dz there: with Limber, and beyond
_THINNEST = 0.002  # in ln z, a few cells of the finest grid beyond Limber
_CLEAR = 0.02  # in z: from here on, even sharp edges are resolved


def warn_if_unresolved(survey: Survey, params: Mapping[str, float]) -> None:
    """`params` may shift and stretch the n(z)."""
    tracers = [survey.tracers[name] for name in survey.used_tracers]
    is_exact = bool(survey.options.non_limber)
    for moved in Moved.all(tracers, {**nuisance_defaults(tracers), **params}):
        if moved.stretch > 0 and moved.edges[-1] > 0:  # or else the model refuses it
            has_rsd = survey.tracers[moved.name].rsd
            if problem := unresolved(moved, is_exact=is_exact, has_rsd=has_rsd):
                log.warning(
                    "tracers.%s: its spectra may be off by 1%% or far more, since its n(z) %s",
                    moved.name,
                    problem,
                )


def unresolved(moved: Moved, *, is_exact: bool, has_rsd: bool) -> str | None:
    """What is wrong, and the remedy. `is_exact` is for spectra beyond Limber."""
    z, weights = gauss_points(np.unique(np.append(np.maximum(moved.edges, 0), _NEAR)))
    nz = moved.nz(moved.origin(z))
    squares = weights @ nz**2
    if not squares:
        return None
    near = weights @ (nz**2 * (z < _NEAR)) / squares
    remedy = f"Leave out the galaxies below z = {_CLEAR}"
    if near > _NEAR_SHARE:
        return f"lies too near z = 0 for the model's grids. {remedy}."
    if is_exact and near > _NEAR_SHARE_EXACT:
        return f"starts too abruptly near z = 0 for `non_limber`. {remedy}, or remove that option."
    width = (weights @ nz) ** 2 / squares
    if (is_exact or has_rsd) and width < _THINNEST * np.average(z, weights=weights * nz):
        return f"is only {width:.2g} wide, too thin for `non_limber` and `rsd`. Use a wider bin."
    return None
