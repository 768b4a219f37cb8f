"""Merging two dictionaries of options, so that those which exclude each other do not meet."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..io.files import PARTS
from .likelihood import PROBED
from .tracers import NOISE_OPTIONS

_OF_FILE = ("file", *PARTS)
# Each is a list of ways to say one thing. To choose a way removes the keys of the others.
_WAYS: dict[str, Sequence[Sequence[Sequence[str]]]] = {
    "bandpowers": [
        [["edges"], ["width", "lmin", "lmax"], ["count", "spacing", "lmin", "lmax"]],
    ],
    "tracer": [
        [[key, "sigma_e"] for key in NOISE_OPTIONS[:2]] + [[key] for key in NOISE_OPTIONS[2:]],
        [["map"], ["catalog", "randoms"]],
        [["mask"], ["randoms"]],
    ],
    "mask": [[["survey", "seed"], _OF_FILE]],
    "nz": [[["mean", "sigma"], [*_OF_FILE, "width"]]],
    "parameter": [[["value", "derived", "min", "max"], ["prior", "ref", "proposal"]]],
    "pdf": [[["min", "max"], ["loc", "scale"]]],
}
_OF_METHODS = {
    "file": ("file",),
    "exact_lmax": ("exact",),
    "tolerance": PROBED,
    "n_sims": (),
    "correction": (),
}


def merged(old: Any, new: Any, kind: str = "") -> Any:
    """`kind` is what both describe: the key above them, or else an entry of `_WAYS`."""
    if not isinstance(new, Mapping):
        return new
    result = dict(old) if isinstance(old, Mapping) else {}
    chosen = {key for key, value in new.items() if value is not None}
    for key in _displaced(result, new, chosen, kind):
        result.pop(key, None)
    for key, value in new.items():
        inner = "tracer" if kind == "tracers" else key
        if kind == "parameter" and key in ("prior", "ref"):
            inner = "pdf"
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key), value, inner)
    return result


def _displaced(
    old: Mapping[str, Any], new: Mapping[str, Any], chosen: set[str], kind: str
) -> set[str]:
    keys: set[str] = set()
    for ways in _WAYS.get(kind, ()):
        known = {key for way in ways for key in way}
        fitting = [way for way in ways if chosen & known <= set(way)]
        keys |= known.difference(*fitting)
    if kind == "covariance" and "method" in chosen and new["method"] != old.get("method"):
        keys |= {key for key, methods in _OF_METHODS.items() if new["method"] not in methods}
    if kind == "pdf" and new.get("dist", old.get("dist")) != old.get("dist"):
        keys |= set(old)
    if kind == "pdf" and {"min", "max"} <= chosen:
        keys |= set(old)
    return keys
