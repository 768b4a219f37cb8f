"""What a contaminated model adds to a run's data vector."""

from dataclasses import replace

import numpy as np

from ..common import Array
from ..io.files import Source
from ..survey.survey import Survey
from .fiducial import Fiducial


def contaminant_of(clean: Fiducial, dirty: Fiducial, source: Source) -> Array:
    """Each model is at its own fiducial point. `source` is the file that makes them differ."""
    if not _have_same_points(clean.survey, dirty.survey):
        raise source.error(
            "changes the points of the data vector. It may change the model alone: leave the "
            "bands, `spectra`, `b_modes`, `scale_cuts` and the list of tracers as they are."
        )
    if _points(clean.survey) != _points(dirty.survey):  # its distances have moved the cuts in k
        survey, tables = replace(dirty.survey, selection=clean.survey.selection), dirty.tables
        dirty = Fiducial(survey, dirty.parameters, lambda: tables)
    change = dirty.vector - clean.vector
    if np.all(np.abs(change) <= 1e-12 * np.abs(clean.vector)):
        raise source.error(
            "does not change the fitted spectra at the fiducial point. It must change the model: "
            "an option of the theory or the tracers, `corrections`, a fixed value under `params`, "
            "or `fiducial` for a parameter that is sampled or marginalized."
        )
    return change


def _points(survey: Survey) -> list[tuple[str, str, str, float]]:
    blocks = survey.selection.blocks
    return [(*block.spectrum[:3], round(ell, 6)) for block in blocks for ell in block.ells.tolist()]


def _have_same_points(one: Survey, other: Survey) -> bool:
    """Up to where scale_cuts.kmax falls."""

    def layout(survey: Survey) -> tuple[object, ...]:
        options = survey.options
        chosen = options.bands, options.pairs, options.b_modes, options.cut, options.pair_cuts
        return *chosen, list(survey.tracers), survey.selection.size_before_cuts

    if _points(one) == _points(other):
        return True
    differing = set(_points(one)) ^ set(_points(other))
    in_k = all(np.isfinite(one.options.cut_for(a, b).kmax) for a, b, *_ in differing)
    return bool(differing) and in_k and layout(one) == layout(other)
