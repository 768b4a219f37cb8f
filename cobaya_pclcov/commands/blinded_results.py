"""Whether what a sampler has written may be shown beside a run's data."""

from cobaya.output import OutputReadOnly

from ..analysis.analysis import Analysis
from ..common import InputError
from ..components.blinded_runs import holds_blinded, mismatch
from .results import Results, before_post, minima_of


def check_blinding(results: Results, analysis: Analysis, likelihood: str) -> bool:
    """Raise unless the results are blinded as the data are. Return whether any of them is."""
    outputs: list[OutputReadOnly] = []
    if results.grid or results.chain is not None:
        outputs += map(OutputReadOnly, dict.fromkeys([results.prefix, before_post(results.prefix)]))
    if results.best is not None and minima_of(results.prefix):
        outputs.append(OutputReadOnly(results.prefix, infix="minimize"))
    records = {output.file_updated: output.get_updated_info() or {} for output in outputs}
    for path, record in records.items():
        if fault := mismatch(record, likelihood, analysis.survey):
            raise InputError(
                f"blind: the results of '{path}' {fault}. Together they would mislead, or show the "
                "shift. Restore `blind` and its key as they were, or run again under another "
                "`output`."
            )
    return analysis.is_blinded or any(map(holds_blinded, records.values()))
