"""A survey's fiducial model and covariance, moved to the best fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...common import Array, InputError
from ...whitening import Whitening
from ..analysis import Analysis
from ..covariances import computed_covariance, survey_covariance
from ..fiducial import Fiducial


def moved_to(fiducial: Fiducial, best: Mapping[str, float]) -> Fiducial:
    """With the same points. All processes call this together."""
    tables, inputs = fiducial.at(best)
    sampled = {name: best[name] for name in fiducial.sampled}
    parameters = replace(fiducial.parameters, sampled=sampled, inputs=inputs)
    return Fiducial(fiducial.survey, parameters, lambda: tables)


def remade_covariance(analysis: Analysis, best: Mapping[str, float]) -> Array:
    """Simulations are not run again: their matrix changes as the formula's does.

    Raises:
        InputError: If no part of it is computed.
    """
    options, present = analysis.survey.options.covariance, analysis.covariance
    if options.method == "file" and not present.added:
        raise InputError("It comes from a file, and so cannot be made again.")
    moved = moved_to(analysis.fiducial, best)
    if options.method != "simulations":
        return survey_covariance(moved).matrix
    formula = replace(options, method="corrected")
    before, after = (computed_covariance(x, formula)["matrix"] for x in (analysis.fiducial, moved))
    old, new = Whitening(before), Whitening(after)
    change = np.transpose([new.colour(column) for column in old.whiten(np.eye(len(before))).T])
    return change @ present.matrix @ change.T
