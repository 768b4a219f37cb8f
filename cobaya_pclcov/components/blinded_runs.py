"""Keeping samples and data apart unless they are blinded alike. A run's blinding is recorded at
the end of its likelihood's version, in PREFIX.updated.yaml."""

import os
from collections.abc import Mapping
from typing import Any

from cobaya.mpi import is_main_process
from cobaya.output import Output, OutputReadOnly

from ..analysis.blinding import blinding_of
from ..common import InputError, log
from ..survey.survey import Survey
from .callers import local_of

_MARK = ".blind."
_BARE = "0+unknown"  # a version that only carries the mark
Record = Mapping[str, Any]
"""Cobaya's updated input."""


def version_mark(survey: Survey) -> str:
    blinding = blinding_of(survey)
    return _MARK + blinding if blinding else ""


def blinding_report(likelihoods: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a JSON report, from our likelihoods by name."""
    marks = {name: like.blinding for name, like in likelihoods.items() if like.is_blinded}
    return {"blinded": bool(marks), "blinding": marks}


def warn_unless_blinded_alike(surveys: Mapping[str, Survey]) -> None:
    marks = {name: blinding_of(survey) for name, survey in surveys.items()}
    if len(set(marks.values())) > 1:
        plain = ", ".join(name for name, mark in marks.items() if not mark)
        log.warning(
            "The likelihoods %s are not blinded alike%s. They will seem to disagree, which shows "
            "the shift. Give all the same `blind`.",
            ", ".join(marks),
            f" ({plain}: not at all)" if plain else "",
        )


def holds_blinded(record: Record) -> bool:
    blocks = _our_blocks(record, "").values()
    return any(_has_option(block) or _MARK in str(block.get("version")) for block in blocks)


def mismatch(record: Record, name: str, survey: Survey) -> str | None:
    """How the samples of a run were blinded, if not as the data of the likelihood `name` are."""
    blocks, own = _our_blocks(record, name), blinding_of(survey)
    faults = []
    for block in [blocks[name]] if name in blocks else blocks.values():
        if version := block.get("version"):
            stored = str(version).partition(_MARK)[2]
            was_blinded, is_alike = bool(stored), stored == own
        else:  # `post` stores none for a likelihood that it adds, unless that is blinded
            was_blinded = _has_option(block)
            is_alike = bool(own) if was_blinded else not survey.options.blind
        if is_alike:
            return None
        if not was_blinded:
            faults.append("were not blinded, but the data now are")
        elif own:
            faults.append("were blinded with another key or other shifts")
        else:
            faults.append("were blinded, but the data now are not")
    return next(iter(faults), None)


def kept_mark() -> dict[str, str]:
    """Among the defaults of a likelihood. With --allow-changes, Cobaya overwrites the record of
    earlier samples at once, and the run may stop before anything can put it back."""
    output = local_of("cobaya.run", "out")
    is_due = local_of("cobaya.run", "allow_changes") and not local_of("cobaya.run", "updated_info")
    if not (is_due and is_main_process() and isinstance(output, Output) and output):
        return {}
    record = OutputReadOnly.reload_updated_info(output) or {}  # without the other ranks
    blocks = _our_blocks(record, "")
    block: Record = blocks.get(local_of("cobaya.input", "name")) or next(iter(blocks.values()), {})
    if not (version := block.get("version")):
        return {}
    return {"version": _BARE + "".join(str(version).partition(_MARK)[1:])}


def earlier_records(*, is_blinded: bool) -> list[Record]:
    """Of the samples on which the calling run builds: by resuming, `post` or minimizing. Only the
    first MPI rank is sure to have them.

    Cobaya has replaced a resumed run's record by now, and with --allow-changes the version is
    lost. So the record is put back, until Cobaya writes the next with the model complete.
    """
    records = [local_of("cobaya.post", "info_in")]
    if isinstance(output := local_of("cobaya.run", "out"), Output) and output:
        if output.is_resuming() and (old := output.get_updated_info(use_cache=True)):
            records.append(old)
            if is_blinded or holds_blinded(old):
                output.check_and_dump_info(None, old, check_compatible=False)
        chain = OutputReadOnly(os.path.join(output.folder, output.prefix))
        if chain.file_updated != output.file_updated and chain.find_collections():
            records.append(chain.get_updated_info())  # from which a minimizer starts
    return [record for record in records if record]


def refuse_other_blinding(records: list[Record], name: str, survey: Survey) -> None:
    """If `post` is adding this likelihood, its output is marked in turn."""
    if faults := [fault for record in records if (fault := mismatch(record, name, survey))]:
        raise InputError(
            f"blind: the earlier samples of this run {faults[0]}. Building on them would mix two "
            "likelihoods, and could show the shift. Restore `blind` and its key as they were, or "
            "sample afresh under another `output`."
        )
    blocks = (local_of("cobaya.post", "out_combined") or {}).get("likelihood", {})
    if name in blocks and (mark := version_mark(survey)):
        blocks[name] = {**blocks[name], "version": _BARE + mark}


def _our_blocks(record: Record, name: str) -> dict[str, Any]:
    """Without importing the run's likelihoods, which may no longer be installed."""
    blocks = {key: block or {} for key, block in (record.get("likelihood") or {}).items()}
    return {
        key: block
        for key, block in blocks.items()
        if key == name or _has_our_version(block) or _has_option(block)
    }


def _has_our_version(block: Mapping[str, Any]) -> bool:
    version = str(block.get("version"))
    return "+files." in version or version.startswith(_BARE)


def _has_option(block: Mapping[str, Any]) -> bool:
    return isinstance(option := block.get("blind"), Mapping) and "shifts" in option
