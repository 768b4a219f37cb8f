"""What the theory serves Cobaya's BAO, supernova and H0 likelihoods, in camb's conventions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory
from cobaya.typing import unset_params

from ..common import Array, InputError, log, warn_unused
from ..options.theory import unused_settings
from ..spectra.background import Expansion
from ..spectra.parameters import ALTERNATIVES, DEFAULTS, FAST
from ..spectra.sound_horizon import drag_table, r_drag
from ..spectra.tables import C_KM_S, RejectedPoint
from .callers import calling_model, is_called_by_post
from .roles import REQUIREMENT, TablesSupplier
from .run import Run

_PAIRS = "angular_diameter_distance_2"
FUNCTIONS = ("Hubble", "angular_diameter_distance", "comoving_radial_distance", _PAIRS)
NUMBERS = ("rdrag", "H0")
REFUSED = ("fsigma8", "sigma8_z")
"""These are claimed only so that the error can say what to do."""
_UNITS = {"km/s/Mpc": C_KM_S, "1/Mpc": 1.0}
_HIGHEST_Z = 1e30


def left_to(theory: Theory) -> set[str]:
    """Those of the names above that no other component of the theory's model provides.

    If another has an expansion of its own, it is none of them. Cobaya refuses two providers.
    """
    ours = {*FUNCTIONS, *NUMBERS, *REFUSED}
    model = calling_model()
    if model is None or not hasattr(model, "likelihood"):  # its components are still being made
        return ours
    taken: set[str] = set()
    for other in model.components:
        if isinstance(other, BoltzmannBase):
            return set()
        if other is not theory and not isinstance(other, TablesSupplier):
            taken |= _offered_by(other, model)
    return ours - taken if taken.isdisjoint([*FUNCTIONS, "H0"]) else set()


def _offered_by(component: Theory, model: Model) -> set[str]:
    names = {*component.get_can_provide(), *component.get_can_provide_methods()}
    names.update(component.get_can_provide_params())
    if component.output_params is not unset_params:
        names.update(component.output_params)
    elif component.get_allow_agnostic() and not isinstance(component, AbsorbUnusedParamsLikelihood):
        names.update(model.output_params)
    return names


@dataclass(frozen=True, eq=False)
class Demand:
    """All that a theory has been asked for."""

    names: frozenset[str] = frozenset()
    z: Array = field(default_factory=lambda: np.zeros(1))
    """The redshifts of all `FUNCTIONS`, in order."""

    def joined(self, requirements: Mapping[str, Any]) -> Self:
        z = self.z
        for name, options in requirements.items():
            if name in REFUSED:
                raise InputError(
                    f"A likelihood needs {name}, which CCL's growth does not give as Boltzmann "
                    "codes define it. Add camb or classy under `theory`, and set "
                    "`transfer_function: cobaya`; or use the likelihood's version without growth."
                )
            if name in FUNCTIONS:
                key = "z_pairs" if name == _PAIRS else "z"
                if key not in (options or {}):
                    raise InputError(f"{name}: require it with its redshifts, as {{{key}: [...]}}.")
                z = np.union1d(z, _redshifts(options[key]))
        return type(self)(self.names.union(requirements), z)

    @property
    def has_distances(self) -> bool:
        return not self.names.isdisjoint([*FUNCTIONS, *NUMBERS])

    @property
    def has_tables(self) -> bool:
        """A run for the distances needs them only for the spectra, or to derive an amplitude."""
        if self.has_distances:
            return not self.names.isdisjoint([REQUIREMENT, *ALTERNATIVES[0]])
        return bool(self.names)


class Distances:
    """Those of one cosmology. Redshifts that were not required are computed when they are read."""

    def __init__(self, expansion: Expansion, demand: Demand) -> None:
        self._expansion, self._z = expansion, demand.z
        self._chi, self._hubble = expansion.chi(demand.z), expansion.hubble(demand.z)
        if self._chi[-1] >= expansion.pole:
            raise RejectedPoint("the universe is so closed that the distances pass its far pole")
        self.derived = expansion.densities()
        if "rdrag" in demand.names:
            self.derived["rdrag"] = r_drag(expansion)
        if "H0" in demand.names:
            self.derived["H0"] = 100 * expansion.h

    def hubble(self, z: Any, units: str) -> Array:
        if units not in _UNITS:
            raise InputError(f"Hubble: the units are km/s/Mpc or 1/Mpc, not {units!r}.")
        rows = self._rows(z)
        hubble = self._expansion.hubble(_redshifts(z)) if rows is None else self._hubble[rows]
        return hubble * _UNITS[units]

    def radial(self, z: Any) -> Array:
        rows = self._rows(z)
        return self._expansion.chi(_redshifts(z)) if rows is None else self._chi[rows]

    def angular(self, z: Any) -> Array:
        return self._expansion.across(self.radial(z)) / (1 + np.asarray(z))

    def angular_between(self, pairs: Any) -> Array:
        """0 where the second redshift is the lower."""
        near, far = np.atleast_2d(pairs).T
        between = np.maximum(self.radial(far) - self.radial(near), 0)
        return self._expansion.across(between) / (1 + far)

    def _rows(self, z: Any) -> Array | None:
        z = np.atleast_1d(z)
        rows = self._z[:-1].searchsorted(z)
        return rows if (self._z[rows] == z).all() else None


def _redshifts(given: Any) -> Array:
    try:
        z = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        raise InputError(f"A likelihood gives {given!r} as redshifts. Give numbers.") from None
    if len(bad := z[~((z >= 0) & (z <= _HIGHEST_Z))]):
        raise InputError(f"A likelihood asks for a distance at z = {bad[0]:g}. Check its data.")
    return z


def start(model: Model, demand: Demand) -> None:
    """Check the run's parameters and options, and do what would slow its first step."""
    run = Run(model.info())
    # Otherwise PseudoCl does it, or did so for the chain.
    if REQUIREMENT not in demand.names and not is_called_by_post():
        unused = dict(unused_settings(run.settings, run.names.moved)) | dict(run.names.unread({}))
        if not demand.has_tables:
            idle = _idle_in_spectra(model, run)
            unused |= {f"params.{name}": "no likelihood needs a power spectrum" for name in idle}
        warn_unused(unused.items())
    if "rdrag" in demand.names:
        _warn_of_defaults(run.input_names)
        drag_table()
    elif "H0" not in run.input_names and ("rdrag" in run.input_names or "H0" in demand.names):
        log.warning(
            "H0 stays at its default of %g, which the likelihoods then take as exactly known. Give "
            "it a prior or a value under `params`.",
            DEFAULTS["H0"],
        )


def _idle_in_spectra(model: Model, run: Run) -> list[str]:
    """The inputs that move only the power spectrum, and that nothing else reads."""
    read = set(run.names.needed)
    for other in model.components:
        if not isinstance(other, TablesSupplier):
            read.update(other.input_params)
    for prior in model.prior.external.values():
        read.update(prior.params)
    return [name for name in FAST if name in run.input_names and name not in read]


def _warn_of_defaults(names: Collection[str]) -> None:
    """BAO are far more sensitive to these than the spectra are. `names` are the run's inputs."""
    groups = ("H0",), ("omegab", "ombh2")
    if left := [group[0] for group in groups if set(group).isdisjoint(names)]:
        log.warning(
            "rdrag is computed at the default %s, which BAO data then take as exactly known. Give "
            "H0 and ombh2 a prior or a value under `params`.",
            " and ".join(f"{name} = {DEFAULTS[name]:g}" for name in left),
        )
