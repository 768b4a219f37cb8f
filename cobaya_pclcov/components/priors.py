"""Scales of any prior that Cobaya takes, which may have neither a mean nor a variance."""

from typing import Any

import numpy as np

_TAIL = 1e-6
_SIGMAS = 4.75  # of a Gaussian with such tails


def prior_width(pdf: Any) -> float:
    """The standard deviation; without one, half the range that holds 68%."""
    deviation = float(pdf.std())
    if np.isfinite(deviation):
        return deviation
    return float(np.ptp(pdf.interval(0.6827))) / 2


def prior_allows(pdf: Any, value: float) -> bool:
    """Whether the value is neither outside the prior nor far out in its tails."""
    scale = prior_width(pdf)
    if not np.isfinite(pdf.std()) and abs(value - pdf.median()) > _SIGMAS * scale:
        return False
    return bool(pdf.ppf(_TAIL) - 1e-5 * scale <= value <= pdf.isf(_TAIL) + 1e-5 * scale)
