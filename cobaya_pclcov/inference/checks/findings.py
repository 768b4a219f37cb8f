"""What the checks have found, and the verdict on all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...whitening import chance_text
from .chances import FALSE_ALARMS, Chance, threshold
from .tangent import Constraints

KINDS = ("fit", "b_modes", "templates", "split", "covariance", "variant")
NOTICEABLE = 0.3
"""The shift, in the run's σ, that the verdict mentions."""

_RESOLVED = 0.05  # in σ: an expected scatter below this is within the precision of the fits


class Shift(NamedTuple):
    best: float
    sigma: float
    shift: float
    """From the run's best fit, in the parameter's units."""
    in_sigmas: float
    """In those of the run's error."""
    expected: float | None
    """The scatter of `shift` among clean data sets, if the data are nested."""
    in_expected: float | None
    loose: bool
    """Whether the ends of flat priors, or the curve of a degeneracy, matter to it."""


def shifts_between(
    names: Sequence[str], first: Constraints, second: Constraints, scatter: Array | None = None
) -> dict[str, Shift]:
    """Of the parameters that vary, and have a value in both."""
    found = {}
    for i, name in enumerate(names):
        shift, sigma = float(second.values[i] - first.values[i]), float(first.sigmas[i])
        if np.isfinite(shift) and sigma > 0:
            expected = None if scatter is None else float(scatter[i])
            found[name] = Shift(
                float(second.values[i]),
                float(second.sigmas[i]),
                shift,
                shift / sigma,
                expected,
                shift / expected if expected and expected > _RESOLVED * sigma else None,
                bool(first.is_loose[i] or second.is_loose[i]),
            )
    return found


@dataclass(frozen=True, eq=False)
class Pulls:
    """Residuals over their errors, for a figure. Several checks may share one."""

    title: str
    groups: Sequence[tuple[str, Array]]
    """Each spectrum's label, and its points by rising ℓ."""


@dataclass(frozen=True, eq=False)
class Check:
    kind: str
    name: str
    tracers: Sequence[str]
    chance: Chance | None = None
    numbers: Mapping[str, Any] = field(default_factory=dict)
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    pulls: Pulls | None = None
    note: str = ""
    is_overall: bool = False
    """Whether it covers all tracers and scales, and so does not say where a fault lies."""

    @property
    def log_p(self) -> float:
        return self.chance.log_p if self.chance else 0.0

    @property
    def largest_shift(self) -> tuple[str, float] | None:
        """In the run's σ, among S8 and the parameters that are not loose, if there are any."""
        firm = {n: x for n, x in self.shifts.items() if n == "S8" or not x.loose} or self.shifts
        sizes = ((name, shift.in_sigmas) for name, shift in firm.items())
        return max(sizes, key=lambda item: abs(item[1]), default=None)


class Untested(NamedTuple):
    kind: str
    name: str
    reason: str


@dataclass(frozen=True, eq=False)
class Findings:
    checks: Sequence[Check]
    untested: Sequence[Untested]
    best: Mapping[str, tuple[float, float]]
    """Each parameter's best value and error."""
    warnings: Sequence[str] = ()
    """Those of the log, such as about the covariance or the best fit."""
    notice: str = ""
    """That ends the verdict."""

    @property
    def tests(self) -> list[Check]:
        """The checks that have a p-value, from the lowest up."""
        return sorted((check for check in self.checks if check.chance), key=lambda x: x.log_p)

    @property
    def threshold(self) -> float:
        return threshold(len(self.tests))

    def status(self, check: Check) -> str:
        if check.chance:
            return "failed" if check.chance.p_value < self.threshold else "passed"
        if check.kind in ("covariance", "variant") and (largest := check.largest_shift):
            return "moved" if abs(largest[1]) > NOTICEABLE else "steady"
        return "no test"

    @property
    def failures(self) -> list[Check]:
        """From the worst down, with those that say where the fault lies first."""
        failed = (check for check in self.tests if self.status(check) == "failed")
        return sorted(failed, key=lambda check: check.is_overall)

    def of_kind(self, kind: str) -> list[Check]:
        """From the lowest p-value up."""
        return sorted((x for x in self.checks if x.kind == kind), key=lambda x: x.log_p)

    def verdict(self) -> list[str]:
        """A headline, and the sentences that go with it."""
        tests, failures = self.tests, self.failures
        if not tests:
            return ["Nothing could be tested."]
        first = (failures or tests)[0]
        worst = f"{first.name} ({first.kind}), with {p_text(first, 'p ')}"
        if failures:
            lines = [f"Failed: {len(failures)} of {len(tests)} tests.", f"The worst is {worst}."]
            leaders = {check.kind: check for check in reversed(failures)}
            if names := [
                f"{leaders[k].name} ({k})" for k in KINDS if k in {*leaders} - {first.kind}
            ]:
                lines.append(f"The worst of other kinds: {'; '.join(names)}.")
            if len(failures) > 1:
                lines.append("One fault can fail many tests.")
        else:
            lines = [f"Passed: none of {len(tests)} tests fails.", f"The lowest is {worst}."]
        lines.append(
            f"A test fails below p = {self.threshold:.2g}, so that at most {FALSE_ALARMS:.0%} of "
            "clean data sets fail any."
        )
        for check in self.checks:
            if self.status(check) == "moved" and (largest := check.largest_shift):
                lines.append(
                    f"The {check.kind} '{check.name}' moves {largest[0]} by {largest[1]:+.2f} σ."
                )
        return [*lines, self.notice] if self.notice else lines

    def report(self) -> dict[str, Any]:
        """The content of checks.json."""
        checks = [self._entry(check) for kind in KINDS for check in self.of_kind(kind)]
        return {
            "passed": not self.failures if self.tests else None,
            "verdict": " ".join(self.verdict()),
            "n_tests": len(self.tests),
            "threshold": self.threshold,
            "best": {name: best for name, (best, _) in self.best.items()},
            "sigma": {name: sigma for name, (_, sigma) in self.best.items()},
            "checks": checks,
            "untested": [item._asdict() for item in self.untested],
            "warnings": list(self.warnings),
        }

    def _entry(self, check: Check) -> dict[str, Any]:
        entry: dict[str, Any] = {"kind": check.kind, "name": check.name, "p_value": None}
        if chance := check.chance:
            entry |= {"p_value": chance.p_value, "significance": chance.sigmas}
            entry |= {"chi2": chance.chi2, "freedom": chance.freedom}
        entry |= {"status": self.status(check), "tracers": list(check.tracers), **check.numbers}
        if check.shifts:
            entry["shifts"] = {name: shift._asdict() for name, shift in check.shifts.items()}
        return entry | ({"note": check.note} if check.note else {})


def p_text(check: Check, lead: str = "") -> str:
    """`lead` makes it an equation."""
    return chance_text(check.chance.p_value, lead) if check.chance else ""
