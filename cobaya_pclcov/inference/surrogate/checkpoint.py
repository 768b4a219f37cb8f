"""The state of an unfinished run, in a file. If that does not fit, the run begins anew."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common import log
from ...io.files import atomic_write
from ...io.records import from_arrays, to_arrays
from ..posterior import Posterior
from .stages import State

FORMAT = 1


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
    if not _is_current(posterior, state):
        log.warning("Beginning anew, since the posterior is no longer that of '%s'.", path)
        return None
    log.info("Resuming after stage %d.", state.stage)
    return state


def _is_current(posterior: Posterior, state: State) -> bool:
    """Cobaya compares the options, but not what another likelihood's code or files hold."""
    summit = state.highest
    found = posterior.evaluate_here(summit.point[None], roughly=True)
    return bool(abs(posterior.logpost(found)[0] - summit.logpost) < 0.5)
