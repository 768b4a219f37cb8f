"""The parameters that can be set by hand, and which of them moves a quantity that cannot be."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cobaya.parameterization import Parameterization

from ..common import InputError, suggestion
from ..spectra.parameters import ALTERNATIVES, NAMES, derived
from ..spectra.tables import C_KM_S, Tables
from .names import OTHER_NAMES, Names

_DERIVED = ("H0", *(name for group in ALTERNATIVES for name in group))


class Levers:
    """
    Attributes:
        values: The fiducial ones of all that can be set: the sampled, fixed and marginalized
            parameters, and those that CCL takes at their defaults.
    """

    def __init__(
        self, params: Mapping[str, Any], sampled: Mapping[str, float], inputs: Mapping[str, float]
    ) -> None:
        """`params` is Cobaya's block. `inputs` are all that the fiducial model reads."""
        self._params, self._sampled, self._inputs = params, sampled, inputs
        parameterization = Parameterization(params, ignore_unused_sampled=True)
        self._names, known = Names(parameterization), parameterization.input_dependencies
        self._arguments = {name: sorted(known[name]) for name in known if known[name]}
        self.values = {n: x for n, x in self.at({}).items() if n not in self._arguments}

    def params_at(self, changes: Mapping[str, float]) -> dict[str, Any]:
        """The block `params`, with other values of the fixed ones."""
        fixed = changes.keys() & (self._names.present - set(self._sampled))
        return {**self._params, **{n: self._params[n] | {"value": changes[n]} for n in fixed}}

    def sampled_at(self, changes: Mapping[str, float]) -> dict[str, float]:
        return {name: changes.get(name, value) for name, value in self._sampled.items()}

    def at(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Every parameter that has a value before the theory runs. Functions follow."""
        parameterization = Parameterization(self.params_at(changes), ignore_unused_sampled=True)
        found = parameterization.to_input(self.sampled_at(changes))
        return {**self._inputs, **changes, **{name: found[name] for name in self._names.present}}

    def inputs_at(self, changes: Mapping[str, float]) -> dict[str, float]:
        return {name: x for name, x in self.at(changes).items() if name in self._inputs}

    def quantities(self, changes: Mapping[str, float], tables: Tables) -> dict[str, float]:
        """`at`, and what the tables at that point add."""
        found = derived(tables, {"H0": tables.hubble[0] * C_KM_S} | self.at(changes))
        if found["As"] == 1:  # the tables do not know it
            del found["As"]
        return found

    def choose(self, names: Collection[str], known: Collection[str]) -> dict[str, str]:
        """A lever for each name. `known` are the quantities that have a value."""
        for name in names:
            if name not in known:
                raise InputError(
                    f"blind.shifts.{name}: this run has no such parameter, or only derives it. "
                    f"{suggestion(name, known)}"
                )
        chosen = {name: name for name in names if name in self.values}
        for name in sorted(set(names) - set(chosen)):
            free = [lever for lever in self._candidates(name) if lever not in chosen.values()]
            if not free:
                raise InputError(
                    f"blind.shifts.{name}: no parameter is left that could move it, beside the "
                    "other shifts. Remove it, or name a parameter that is sampled."
                )
            chosen[name] = free[0]
        return {name: chosen[name] for name in names}

    def _candidates(self, name: str) -> list[str]:
        """First its alternatives, then the user's own parameters, and last other physical ones."""
        kin = _kin(name)
        sources = [name] if name in self._arguments else kin if name in _DERIVED else []
        roots = [root for source in sources for root in self._roots(source)]
        physical = {other for ours in NAMES for other in _kin(ours)}
        roots.sort(key=lambda x: (x not in kin, x in physical, x not in self._sampled))
        if name in ("S8", "sigma8"):  # the two together set the density
            roots += self._candidates("omegam") if "omegam" not in self.values else ["omegam"]
        return roots

    def _roots(self, name: str) -> Iterator[str]:
        if name in self.values:
            yield name
        for argument in self._arguments.get(name, ()):
            yield from self._roots(argument)


def _kin(name: str) -> list[str]:
    """The names under which the same freedom may be given."""
    group = next((group for group in ALTERNATIVES if name in group), (name,))
    return [*group, *(other for ours in group for other in OTHER_NAMES.get(ours, ()))]
