"""How the components recognize each other, in a model or in a YAML file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from cobaya.component import get_component_class

from ..common import Array
from ..options.likelihood import GaussianPrior
from ..spectra.tables import Tables

REQUIREMENT = "limber_tables"


class Judge(NamedTuple):
    residuals: Callable[[Tables, Mapping[str, float]], Array]
    """Of a prediction from the data, whitened."""
    nuisance: Mapping[str, float]
    """The parameters that it reads besides the tables, with their fiducial values."""
    marginalized: Mapping[str, GaussianPrior]
    loops: Mapping[str, bool]
    """The parameters that switch one-loop terms on, each with whether it varies."""


class TablesSupplier:
    """A theory that provides `REQUIREMENT`, and has the options of CCL.yaml."""


class TablesUser(ABC):
    """A likelihood that requires it, and has the options of PseudoCl.yaml."""

    @abstractmethod
    def judge(self) -> Judge:
        """What the theory needs in order to check its interpolation."""


def blocks_of(info: Mapping[str, Any], kind: str, role: type) -> dict[str, Mapping[str, Any]]:
    """The options, by name, of each `theory` or `likelihood` in Cobaya's input that has a role."""

    def component(name: str, options: Mapping[str, Any]) -> type:
        found = options.get("external") or get_component_class(
            name, kind, options.get("python_path"), options.get("class")
        )
        return found if isinstance(found, type) else type(found)

    blocks = {name: options or {} for name, options in (info.get(kind) or {}).items()}
    return {name: o for name, o in blocks.items() if issubclass(component(name, o), role)}
