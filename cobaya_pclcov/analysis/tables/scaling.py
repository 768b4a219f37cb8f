"""Whether a table that lies far from its model holds D_ℓ for C_ℓ, or the reverse."""

import numpy as np

from ...common import Array
from ...io.spectra.table_reader import SpectrumTables
from ...io.spectra.table_windows import dl_factor
from ...survey.survey import Survey

_NEAR = np.log(5)  # of the typical ratio of data to model, which noise and a wrong bias allow
_NEARER = 3.0


def scaling_faults(survey: Survey, data: Array, model: Array) -> list[str]:
    """A sentence for each table whose values follow the model only in the other scaling."""
    tables, selection, faults = survey.stored_data, survey.selection, []
    if not isinstance(tables, SpectrumTables):
        return []
    has_signal = np.concatenate(
        [
            np.full(len(block.rows), "B" not in block.spectrum.component)
            for block in selection.blocks
        ]
    )
    for entry in tables.entries:
        rows = np.concatenate([column.rows for column in tables.columns if column.entry is entry])
        own = np.isin(selection.rows, rows) & has_signal & (data * model * selection.ells != 0)
        if not own.any():
            continue
        stated = np.log(np.abs(data[own] / model[own]))
        other = stated + np.log(dl_factor(selection.ells[own])) * (1 if entry.is_dl else -1)
        # Wrong units are a factor too, but one that is the same at all ℓ.
        is_flatter = _typical(other - np.median(other)) <= _typical(stated - np.median(stated))
        if is_flatter and _typical(other) < min(_NEAR, _typical(stated) / _NEARER):
            holds = (
                "C_ℓ, not D_ℓ. Remove its `scaling: dl`"
                if entry.is_dl
                else "D_ℓ = ℓ(ℓ+1) C_ℓ / 2π, not C_ℓ. Give it `scaling: dl`"
            )
            faults.append(f"'{entry.source.path}' holds {holds}.")
    return faults


def _typical(x: Array) -> float:
    return float(np.median(np.abs(x)))
