"""Blinding: the data gain model(fiducial + shift) − model(fiducial) (Muir et al. 2020)."""

from ..common import Array, InputError, log
from ..io.spectra.sacc_names import BLINDED_KEY
from ..options.blinding import Blind, key_command
from ..survey.survey import Survey
from .fiducial import Fiducial

NOTICE = "BLINDED: the data, and so the parameters, are shifted by hidden amounts."


def blinding_of(survey: Survey) -> str:
    """The marks of all that has blinded the data, joined by dots. Empty if nothing has."""
    blind = survey.options.blind
    return ".".join([*_stored_marks(survey), *([blind.mark] if blind else [])])


def report_stored_blinding(survey: Survey) -> None:
    marks, blind = _stored_marks(survey), survey.options.blind
    if not (survey.stored_data and marks):
        return
    if blind and any(mark.startswith(blind.key_mark) for mark in marks):
        raise InputError(
            f"blind: '{survey.stored_data.source.path}' is already blinded with this key, and "
            "shifting it again would show the shift. Remove `blind`: the file stays blinded."
        )
    log.info(survey.stored_data.source.says("is blinded, and so are all results from it."))


def blinding_offset(fiducial: Fiducial, blind: Blind) -> Array:
    """Nothing that is logged here depends on the shift."""
    vector = fiducial.vector
    offset = fiducial.parameters.hidden_prediction(blind, fiducial.prediction) - vector
    listing = ", ".join(f"{name} within ±{amount:g}" for name, amount in blind.ranges.items())
    log.info("The data are blinded by hidden shifts: %s.", listing)
    if blind.is_guessable:
        log.warning(
            "blind.key: '%s' is so short or plain that it can be guessed. Before you look at any "
            "result, delete it and make a random one: %s",
            blind.path,
            key_command(blind.path),
        )
    if not fiducial.survey.has_real_data:
        log.warning(
            "blind: the cosmology of mock data is known, so a fit to them shows the shift. Do not "
            "use this key for real data."
        )
    return fiducial.survey.workers.agree(offset)


def _stored_marks(survey: Survey) -> list[str]:
    marks = survey.stored_data.metadata.get(BLINDED_KEY) if survey.stored_data else None
    return str(marks).split(".") if marks else []
