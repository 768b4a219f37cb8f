"""The state of an unfinished run, in a file. If that does not fit, the run begins anew."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common import log
from ...io.files import atomic_write
from ...io.records import from_arrays, to_arrays
from ..posterior import Posterior
from .stages import State
from .training import typical_drop

FORMAT = 1
_PROBES = 16  # points of each basin
_SAME, _OTHER = 1e-3, 0.5  # in ln p


def save_state(path: Path, posterior: Posterior, state: State) -> None:
    arrays: dict[str, Any] = to_arrays(state)
    with atomic_write(path) as temporary:
        np.savez(temporary, format=FORMAT, names=list(posterior.names), **arrays)


def load_state(path: Path, posterior: Posterior) -> State | None:
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            if arrays["format"] != FORMAT or arrays["names"].tolist() != list(posterior.names):
                raise ValueError("it is of another format, or has other parameters")
            state = from_arrays(State, arrays)
    except MemoryError:
        raise
    except Exception as error:  # damage shows as errors of many types
        log.warning("Beginning anew, since '%s' cannot be resumed (%s).", path, error)
        return None
    change = _change(posterior, state)
    if not change < _OTHER:
        log.warning("Beginning anew, since the posterior is no longer that of '%s'.", path)
        return None
    log.info("Resuming after stage %d.", state.stage)
    if change > _SAME:  # the polynomials still serve, but the weights must be today's
        return replace(state, basins=[replace(basin, draws=None) for basin in state.basins])
    return state


def _change(posterior: Posterior, state: State) -> float:
    """The largest in ln p. Cobaya compares the options, but not what another likelihood's code or
    files hold."""
    points, stored = [state.highest.point], [state.highest.logpost]
    for basin in state.basins:
        drops = basin.summit.logpost - (logs := posterior.logpost(basin.known))
        near = np.flatnonzero(drops < 2 * typical_drop(len(posterior.names)))[-_PROBES:]
        points, stored = [*points, *basin.known.points[near]], [*stored, *logs[near]]
    found = posterior.evaluate_here(np.array(points), roughly=True)
    return float(np.abs(posterior.logpost(found) - stored).max())
