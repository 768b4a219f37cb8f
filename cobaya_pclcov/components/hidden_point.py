"""The prediction at the point to which `blind` shifts the fiducial model.

What is said of the shifts is found from their ranges alone. The point itself is reached in silence,
and is not cached.
"""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..analysis.parameters import Predict, Values
from ..common import Array, InputError, log, warn_unused
from ..options.blinding import Blind
from ..spectra.limits import check_physical
from ..spectra.parameters import DEFAULTS, NAMES
from ..spectra.settings import Settings
from ..spectra.tables import RejectedPoint, Tables
from .levers import Levers

_STEP = 0.01  # of a lever's value, for the derivatives
_EXACT, _ENOUGH = 1e-7, 1e-3  # of a range; the second where a Boltzmann code is too rough
_ITERATIONS = 30
_PULL = 0.5  # in ln prior: one σ


class _Response(NamedTuple):
    """To first order, per whole range of each shift (the columns)."""

    levers: Array
    quantities: dict[str, Array]


@dataclass(frozen=True)
class Shifter:
    levers: Levers
    tables_at: Callable[[Values, bool], Tables]
    """With some levers changed, and whether the result may be cached. All processes call it."""
    priors: Mapping[str, Any]
    """Of the parameters that a fit varies. None for a flat one without ends."""
    settings: Settings

    def prediction(self, blind: Blind, predict: Predict) -> Array:
        tables = self.tables_at({}, True)
        centre = self.levers.quantities({}, tables)
        chosen = self.levers.choose(blind.ranges, centre)
        vector = predict(tables, self.levers.inputs_at({}))
        try:
            response = self._response(blind, chosen, centre, predict, vector)
            self._check_corners(centre, response)
        except RejectedPoint as reason:
            raise InputError(
                f"blind.shifts: for some keys the model would fail ({reason}). Narrow the ranges, "
                "or move `fiducial`."
            ) from None
        self._warn_unless_absorbed(chosen, response)
        shifted = None
        with _silence(), suppress(Exception):  # whose text may hold the point
            changes, tables = self._solve(blind, chosen, centre, response)
            shifted = predict(tables, self.levers.inputs_at(changes))
        if shifted is None or not np.isfinite(shifted).all():
            raise InputError(
                "blind.shifts: the model cannot be computed everywhere in these ranges. The cause "
                "is withheld, since it could show the shift. Narrow the ranges."
            )
        return shifted

    def _response(
        self,
        blind: Blind,
        chosen: Mapping[str, str],
        centre: Values,
        predict: Predict,
        vector: Array,
    ) -> _Response:
        ranges, steps, changed = blind.ranges, [], []
        for name, lever in chosen.items():
            steps.append(ranges[name] if lever == name else _STEP * (abs(centre[lever]) or 1))
            changes = {lever: centre[lever] + steps[-1]}
            tables = self.tables_at(changes, True)
            changed.append(self.levers.quantities(changes, tables))
            moved = predict(tables, self.levers.inputs_at(changes))
            if blind.must_matter and np.array_equal(moved, vector):
                warn_unused([(f"blind.shifts.{name}", "the fitted spectra do not depend on it")])
        slopes = {
            name: np.array([found[name] for found in changed]) - centre[name] for name in centre
        }
        matrix = np.array([slopes[name] / ranges[name] for name in chosen])
        if not np.isfinite(matrix).all() or np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-6:
            raise InputError(
                f"blind.shifts: {', '.join(chosen)} cannot be shifted independently by changing "
                f"{', '.join(chosen.values())}. Name parameters that are sampled."
            )
        inverse = np.linalg.inv(matrix)
        return _Response(
            np.array(steps)[:, None] * inverse,
            {name: row @ inverse for name, row in slopes.items()},
        )

    def _check_corners(self, centre: Values, response: _Response) -> None:
        settings = self.settings
        if settings.transfer_function == "cobaya":  # whose neutrinos are its own affair
            settings = replace(settings, transfer_function="boltzmann_camb", mass_split="equal")
        physical = {name: row for name, row in response.quantities.items() if name in NAMES}
        moving = np.flatnonzero(np.any(list(physical.values()), axis=0))
        for signs in product((-1, 1), repeat=len(moving)):
            corner = {n: centre[n] + float(row[moving] @ signs) for n, row in physical.items()}
            check_physical(DEFAULTS | corner, settings)

    def _warn_unless_absorbed(self, chosen: Mapping[str, str], response: _Response) -> None:
        reaches = np.abs(response.levers).sum(axis=1)
        for (name, lever), reach in zip(chosen.items(), reaches, strict=True):
            value = self.levers.values[lever]
            if lever not in self.priors:
                log.warning(
                    "blind.shifts.%s: %s is fixed, so a fit cannot absorb this shift: its χ² will "
                    "change, and other parameters will move. Sample %s, or remove the shift.",
                    name,
                    lever,
                    lever,
                )
            elif prior := self.priors[lever]:
                ends = value + reach * (1 - 1e-9) * np.array([-1, 1])
                if not prior.logpdf(ends).min() >= prior.logpdf(value) - _PULL:
                    log.warning(
                        "blind.shifts.%s: for some keys, %s goes as far as %.4g or %.4g, which its "
                        "prior forbids or resists. A fit could not absorb that, and would hint at "
                        "the shift. Widen the prior, or narrow the range.",
                        name,
                        lever,
                        *ends,
                    )

    def _solve(
        self, blind: Blind, chosen: Mapping[str, str], centre: Values, response: _Response
    ) -> tuple[Values, Tables]:
        """By Broyden's method, in units in which the first Jacobian is the identity."""
        ranges = np.array([blind.ranges[name] for name in chosen])
        target = np.array([centre[name] + blind.shift(name) for name in chosen])
        start = np.array([centre[lever] for lever in chosen.values()])
        is_direct = np.array([name == lever for name, lever in chosen.items()])
        miss = (np.array([centre[name] for name in chosen]) - target) / ranges
        place, jacobian = np.zeros(len(chosen)), np.eye(len(chosen))
        for _ in range(_ITERATIONS):
            step = -np.linalg.solve(jacobian, miss)
            place, before = place + step, miss
            values = np.where(is_direct, target, start + response.levers @ place)
            changes = dict(zip(chosen.values(), values.tolist(), strict=True))
            tables = self.tables_at(changes, False)
            found = self.levers.quantities(changes, tables)
            miss = (np.array([found[name] for name in chosen]) - target) / ranges
            error = np.abs(miss).max()
            if error < _EXACT or np.abs(before).max() <= error < _ENOUGH:
                return changes, tables
            jacobian += np.outer(miss, step) / (step @ step)
        raise RejectedPoint("the search did not converge")


@contextmanager
def _silence() -> Iterator[None]:
    """Of the logs, of Python's warnings, and of what compiled libraries print."""
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            stack.callback(os.close, saved := os.dup(descriptor))
            stack.callback(os.dup2, saved, descriptor)
            os.dup2(nowhere.fileno(), descriptor)
        stack.enter_context(redirect_stdout(nowhere))
        stack.enter_context(redirect_stderr(nowhere))
        yield
