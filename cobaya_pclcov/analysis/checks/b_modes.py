"""The B modes of a run that does not fit them."""

from dataclasses import replace

from ...common import InputError
from ...covariance.gaussian.analytic import APPROXIMATIONS
from ...io.spectra.plain_covariance import has_width
from ...io.spectra.sacc_reader import is_sacc
from ...options.likelihood import CovarianceOptions
from ...survey.spectra.selection import Selection
from ...survey.survey import Survey


def only_b_modes(survey: Survey) -> Survey:
    """Of a survey that was loaded with `b_modes`: the same, with no other spectra.

    Raises:
        InputError: If there are none, or they have no covariance.
    """
    options, selection = survey.options, survey.selection
    blocks = [block for block in selection.blocks if "B" in block.spectrum.component]
    if not blocks:
        raise InputError("The data hold no B modes of the fitted pairs and scales.")
    # Mock B modes must not repeat the random numbers of the E modes.
    options = replace(options, covariance=_covariance(survey), seed=options.seed + 2**64)
    if options.blind:
        options = replace(options, blind=replace(options.blind, must_matter=False))
    return replace(survey, options=options, selection=Selection(blocks, selection.size_before_cuts))


def _covariance(survey: Survey) -> CovarianceOptions:
    """Without what was made for the fitted points alone."""
    options = replace(survey.options.covariance, add=None, non_gaussian=())
    if options.method in APPROXIMATIONS and survey.has_real_data:  # they can fail on B modes
        return replace(options, method="auto")
    file, size = options.file, survey.selection.size_before_cuts
    if not file or file.path.is_dir() or is_sacc(file):
        return options
    if survey.stored_data and has_width(file, size):
        return options
    if not survey.has_masks:
        raise file.error("has no covariance of the B modes, and there are no masks to compute one.")
    survey.require_noise()
    return replace(options, method="auto", file=None, n_sims=None, correction="auto")
