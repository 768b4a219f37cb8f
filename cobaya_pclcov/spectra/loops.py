"""The one-loop spectra of galaxy bias and of alignments, from FAST-PT as CCL calls it.

Each scales as the fourth power of the growth, so it is a function of k alone. They are computed at
fixed x = k × ruler, where the baryon oscillations stand still.
"""

from functools import cache
from typing import Any

import numpy as np

from ..common import Array

LOG_X = np.linspace(np.log(1e-4), np.log(1e2), 120)
NAMES = (
    *("d2d2", "d1d2", "d1s2", "d2s2", "s2s2"),  # of δ, δ² and the squared tidal field s²
    *("d1_ta", "d1_tt", "ta_ta", "ta_tt", "tt_tt"),  # with tidal alignment and tidal torquing
    *("ta_ta_b", "ta_tt_b", "tt_tt_b"),  # their B modes
)
_WINDOW = 0.75


@cache
def _fast_pt() -> Any:
    import fastpt

    k, to_do = np.exp(LOG_X), ["one_loop_dd", "dd_bias", "IA"]
    return fastpt.FASTPT(k, to_do=to_do, low_extrap=-5, high_extrap=3, n_pad=len(k))


def one_loop(linear: Array, ruler: float) -> Array:
    """From the linear spectrum today at `LOG_X`: (len(NAMES), len(LOG_X)), in a form that is smooth
    in the cosmology. The first is positive, and is given as its logarithm. The others change sign,
    and are given as their ratios to it."""
    code = _fast_pt()
    d1d2, d2d2, d1s2, d2s2, s2s2 = code.one_loop_dd_bias(linear, C_window=_WINDOW)[2:7]
    a00e, c00e, ta_ta, ta_ta_b = code.IA_ta(linear, C_window=_WINDOW)
    tt_tt, tt_tt_b = code.IA_tt(linear, C_window=_WINDOW)
    a0e2, b0e2, ta_tt, ta_tt_b = code.IA_mix(linear, C_window=_WINDOW)
    others = [d1d2, d1s2, d2s2, s2s2, a00e + c00e, a0e2 + b0e2, ta_ta, ta_tt, tt_tt]
    others += [ta_ta_b, ta_tt_b, tt_tt_b]
    return np.vstack([np.log(d2d2 / ruler**3), np.divide(others, d2d2)])


def spectrum(table: Array, name: str) -> Array:
    """One of them at `LOG_X`, from what `one_loop` gives."""
    index = NAMES.index(name)
    return np.exp(table[0]) * (table[index] if index else 1)
