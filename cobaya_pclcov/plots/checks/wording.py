"""The checks in words, for the terminal and for the page."""

from collections import defaultdict

from ...inference.checks.findings import Check, Findings, p_text

HEADER = ["check", "found", "p", "result"]


def cells(findings: Findings, check: Check) -> list[str]:
    return [check.name, _found(check), p_text(check), findings.status(check)]


def reasons(findings: Findings) -> list[tuple[str, str, str]]:
    """Of what was not tested: each kind, the names, and the reason that they share."""
    names = defaultdict(list)
    for kind, name, reason in findings.untested:
        names[kind, reason].append(name)
    return [(kind, "; ".join(own), reason) for (kind, reason), own in names.items()]


def _found(check: Check) -> str:
    numbers, parts = check.numbers, []
    if "amplitude" in numbers:
        parts.append(f"{numbers['amplitude']:+.3g} ± {numbers['amplitude_sigma']:.2g}")
    elif check.chance:
        parts.append(f"χ² = {check.chance.chi2:.1f} for {round(check.chance.freedom, 1):g}")
    if "delta_chi2" in numbers:
        points = f" with {numbers['delta_points']:+d} points" if numbers.get("delta_points") else ""
        parts.append(f"Δχ² = {numbers['delta_chi2']:+z.1f}{points}")
        if largest := check.largest_shift:
            parts.append(f"{largest[0]} {largest[1]:+z.2f} σ")
    return "; ".join(parts)
