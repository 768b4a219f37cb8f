"""The Gaussian likelihood, and its corrections for a covariance estimated from simulations."""

from typing import Any

import numpy as np

from ..common import Array, InputError, log
from ..whitening import Whitening, hartlap_factor


def check_enough_simulations(n_sims: int | None, n_data: int, correction: str) -> None:
    if n_sims is None:
        raise InputError(
            f"covariance.n_sims: it is missing, and the {correction} correction needs it."
        )
    needed = n_data + (3 if correction in ("hartlap", "auto") else 1)
    if n_sims < needed:
        raise InputError(
            f"covariance: {n_sims} simulations are too few for the {n_data} points left after "
            f"cuts; at least {needed} are needed. Run more, or cut scales or spectra."
        )


def reported_factor(correction: str, n_sims: int | None, n_data: int) -> float:
    """That of a χ² in reports: Hartlap's with any correction, unless there is no such factor."""
    has_one = n_sims and correction != "none" and n_sims > n_data + 2
    return hartlap_factor(n_sims or 0, n_data) if has_one else 1.0


class ChiSquare:
    def __init__(
        self, data: Array, whitening: Whitening, correction: str, n_sims: int | None
    ) -> None:
        self.data, self.whitening, self._correction = data, whitening, correction
        self.n_sims = n_sims or 0
        self.reported = reported_factor(correction, n_sims, len(data))
        self._factor = self.reported if correction == "hartlap" else 1.0
        if correction != "none":
            log.info(
                "Applying the %s correction for %d simulations of %d points.",
                correction,
                n_sims,
                len(data),
            )

    def logp(self, chi2: Any) -> Any:
        """From the uncorrected χ². It is zero for a perfect fit: constants are left out."""
        if self._correction == "sellentin_heavens":  # Sellentin & Heavens 2016
            return -self.n_sims / 2 * np.log1p(chi2 / (self.n_sims - 1))
        return -self._factor * chi2 / 2

    def weight(self, chi2: Any) -> Any:
        """−2 d logp / dχ²."""
        if self._correction == "sellentin_heavens":
            return self.n_sims / (self.n_sims - 1 + chi2)
        return self._factor
