"""How the components recognize each other, in a model or in a YAML file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from cobaya.component import get_component_class

from ..analysis.analysis import Analysis
from ..common import Array
from ..inference.posterior import DataTerm
from ..options.likelihood import GaussianPrior
from ..spectra.tables import Tables

REQUIREMENT = "limber_tables"
BEST = "_best"
"""Ends the derived parameter that holds the best value of a marginalized one."""


class Judge(NamedTuple):
    residuals: Callable[[Tables, Mapping[str, float]], Array]
    """Of a prediction from the data, whitened."""
    nuisance: Mapping[str, float]
    """The parameters that it reads besides the tables, with their fiducial values."""
    marginalized: Mapping[str, GaussianPrior]
    loops: Mapping[str, bool]
    """The parameters that switch one-loop terms on, each with whether it varies."""
    fiducial: Mapping[str, float]
    """The values of the sampled parameters."""
    blinding: str
    """Empty unless the data are blinded."""


class TablesSupplier(ABC):
    """A theory that provides `REQUIREMENT`, and has the options of CCL.yaml."""

    @abstractmethod
    def tables_source(self) -> Any:
        """Its `TablesSource`; None if the tables come from another of Cobaya's theories."""


class TablesUser(ABC):
    """A likelihood that requires it, and has the options of PseudoCl.yaml."""

    @abstractmethod
    def judge(self) -> Judge:
        """What the theory needs in order to check its interpolation."""

    @abstractmethod
    def data_term(self) -> DataTerm:
        """Its ln L as a function of `theory_vector`, less what marginalizing adds."""

    @abstractmethod
    def theory_vector(self) -> Array:
        """At the point that the model evaluated last."""

    @abstractmethod
    def vector_with(self, nuisance: Mapping[str, float]) -> Array:
        """The same, given the values of the marginalized parameters."""

    @abstractmethod
    def own_analysis(self) -> Analysis:
        """Its survey, data and covariance."""

    @abstractmethod
    def marginal_variances(self) -> dict[str, float]:
        """Of the marginalized parameters there."""


def blocks_of(info: Mapping[str, Any], kind: str, role: type) -> dict[str, Mapping[str, Any]]:
    """The options, by name, of each `theory` or `likelihood` in Cobaya's input that has a role."""

    def component(name: str, options: Mapping[str, Any]) -> type:
        found = options.get("external") or get_component_class(
            name, kind, options.get("python_path"), options.get("class")
        )
        return found if isinstance(found, type) else type(found)

    blocks = {name: options or {} for name, options in (info.get(kind) or {}).items()}
    return {name: o for name, o in blocks.items() if issubclass(component(name, o), role)}
