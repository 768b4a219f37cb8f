"""The JSON files in which a fit, the checks and the surrogate sampler give their results."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .files import Source, atomic_write

FORMAT = 1
FIT, SURROGATE = "fit.json", "surrogate.json"
"""What follows an output's prefix."""
CHECKS = "checks.json"


def strict(value: Any) -> Any:
    """With None for each number that JSON does not have."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_report(path: Path, content: Mapping[str, Any]) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, **content}, indent=1) + "\n")


def read_report(option: str, path: Path) -> dict[str, Any]:
    source = Source(option, path)
    with source.reading("a report of cobaya_pclcov"):
        content = json.loads(source.text())
        source.check_format(content["format"], FORMAT)
    return content
