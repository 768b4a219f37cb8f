"""The option `corrections`: factors on the model's bandpowers, and templates that add to them."""

from dataclasses import dataclass
from typing import Any

from ..common import InputError
from ..io.files import Source
from .sections import Files, Section, as_pair, listed

CORRECTION_KEYS = ("tracers", "factor", "add", "amplitude", "component")
_COMPONENTS = ("00", "0e", "0b", "e0", "b0", "ee", "eb", "be", "bb")


@dataclass(frozen=True)
class Correction:
    name: str
    """Of the entry, for messages."""
    pair: tuple[str, str]
    component: str | None
    """In the order of `pair`."""
    factor: Source | float | None
    add: Source | float | None
    amplitude: str | float
    """The parameter, or the number, that multiplies `add`."""


def parse_corrections(top: Section, files: Files) -> list[Correction]:
    entries = listed(top.raw("corrections"))
    return [_correction(f"corrections[{i}]", entry, files) for i, entry in enumerate(entries)]


def amplitude_defaults(corrections: list[Correction]) -> dict[str, float]:
    return {c.amplitude: 0.0 for c in corrections if isinstance(c.amplitude, str)}


def _correction(name: str, given: Any, files: Files) -> Correction:
    section = Section(name, given, CORRECTION_KEYS)
    section.require("tracers")
    pair = as_pair(section.full("tracers"), section.raw("tracers"))
    if "add" not in section:
        section.forbid(["amplitude"], "it multiplies `add`, which is not given")
        if "factor" not in section:
            raise InputError(f"{name}: it corrects nothing. Give a `factor` or `add`.")

    is_zeros = str(section.raw("component")) == "0"  # as YAML reads 00
    component = "00" if is_zeros else section.choice("component", _COMPONENTS)
    return Correction(
        name,
        pair,
        component and component.upper(),
        files.number_or_source(section, "factor"),
        files.number_or_source(section, "add"),
        _amplitude(section),
    )


def _amplitude(section: Section) -> str | float:
    given = section.raw("amplitude")
    if given is None or section.is_number("amplitude"):
        return section.number("amplitude", 1.0)
    if not isinstance(given, str) or not given.strip().isidentifier():
        raise section.error(
            "amplitude",
            f"expected the name of a parameter, such as alpha, but found {given!r}. Its prior, or "
            "a function of other parameters, goes under `params`.",
        )
    return given.strip()
