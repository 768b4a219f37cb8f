"""Tables from a model of a run's theories alone: its own cannot be evaluated while it starts."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from typing import Any

from cobaya.input import update_info
from cobaya.likelihood import Likelihood
from cobaya.model import Model

from ..options.sections import listed
from ..spectra.tables import Grid, Tables
from .roles import REQUIREMENT, TablesUser, blocks_of

_ASSIGNED = ("input_params", "output_params")


class _StandIn(Likelihood):
    """Requires the tables, and takes the likelihoods' parameters, which classy would otherwise."""

    grid: dict[str, Any]
    takes: list[str]

    def get_can_support_params(self) -> Iterable[str]:
        return self.takes

    def get_requirements(self) -> dict[str, Any]:
        return {REQUIREMENT: self.grid}

    def logp(self, **params: Any) -> float:
        return 0.0


def tables_from_theories(
    info: Mapping[str, Any],
    inputs: Collection[str],
    nuisance: Collection[str],
    sampled: Mapping[str, float],
    grid: Grid,
) -> Tables:
    """At the point `sampled`. `inputs` are the parameters of `info` that are not derived."""
    takes = set(nuisance)
    for options in info["likelihood"].values():
        takes.update(options.get("input_params") or (), options.get("params") or ())
    for options in blocks_of(info, "likelihood", TablesUser).values():
        prefixes = tuple(f"{tracer}_" for tracer in options.get("tracers") or ())
        takes.update(name for name in inputs if name.startswith(prefixes))
        for entry in listed(options.get("corrections")):
            if isinstance(entry, Mapping) and str(entry.get("amplitude")) in inputs:
                takes.add(entry["amplitude"])
    theories = {}
    for name, options in info["theory"].items():
        theories[name] = {key: value for key, value in options.items() if key not in _ASSIGNED}
        takes -= set(options.get("input_params") or ())
    stand_in = {"external": _StandIn, "grid": asdict(grid), "takes": sorted(takes)}
    own: Any = {
        "params": {name: given for name, given in info["params"].items() if name in inputs},
        "theory": theories,
        "likelihood": {"one": None, "stand_in": stand_in},
    }
    own = update_info(own)
    model = Model(
        own["params"],
        own["likelihood"],
        info_theory=own["theory"],
        packages_path=info.get("packages_path"),
        stop_at_error=True,
        skip_unused_theories=True,
    )
    model.loglikes(dict(sampled), return_derived=False)
    return model.provider.get_limber_tables()
