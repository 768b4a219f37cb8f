"""The Cobaya theory: a cosmology's tables, from CCL or Cobaya's Boltzmann code, and distances."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from cobaya.theory import HelperTheory, Theory

from . import __version__
from .common import Array, InputError
from .components import distances
from .components.interpolating import TablesSource
from .components.reporting import Rejections, options_of, reporting, without_defaults_in_post
from .components.roles import REQUIREMENT, TablesSupplier
from .options.sections import Section
from .options.theory import theory_settings
from .parallel.workers import one_blas_thread
from .spectra import boltzmann, parameters
from .spectra.background import Expansion
from .spectra.limits import check_physical
from .spectra.settings import BOLTZMANN_CODES
from .spectra.tables import Grid, Tables

_INHERITED = ("transfer_function", "matter_power_spectrum", "mass_split", "interpolate")


class CCL(Theory, TablesSupplier):
    """Distances, growth and the matter power spectrum for `cobaya_pclcov.PseudoCl`, and distances
    and r_drag for BAO and supernovae."""

    transfer_function: str
    matter_power_spectrum: str
    interpolate: str | bool
    mass_split: str
    camb: dict[str, Any] | None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        # Cobaya refuses a component without parameters, and all of ours are optional.
        if str((input_options or {}).get("transfer_function")).strip().lower() != "cobaya":
            defaults["params"] = {"wa": parameters.DEFAULTS["wa"]}
        return without_defaults_in_post(defaults, _INHERITED)

    def initialize(self) -> None:
        with reporting(self):
            self._settings = theory_settings(options_of(self))
            self._interpolate = Section("", options_of(self), None).choice(
                "interpolate", ("auto", "true", "false"), "auto"
            )
        self._uses_ccl = self._settings.transfer_function != "cobaya"
        self._nonlinear = self._settings.matter_power_spectrum != "linear"
        self._grid = Grid(0, 0)
        self._demand = distances.Demand()
        self._source: TablesSource | None = None
        self._prepared_for: Grid | None = None
        self._rejections = Rejections(self)

    def get_version(self) -> str:
        return __version__

    @property
    def n_rejected(self) -> int:
        """How many points were unphysical or made CCL fail, in this process."""
        return self._rejections.reasons.total()

    def get_helper_theories(self) -> dict[str, Theory]:
        if not self._uses_ccl:
            return {}
        name = f"{self.get_name()}.shape"
        return {name: _ShapeTheory(self, name)}

    def get_can_support_params(self) -> Iterable[str]:
        return parameters.FAST if self._uses_ccl else []

    def get_can_provide_methods(self) -> dict[str, Any]:
        withheld = set(distances.FUNCTIONS) - self._left_to_us()
        return {n: get for n, get in super().get_can_provide_methods().items() if n not in withheld}

    def get_can_provide(self) -> Iterable[str]:
        return self._left_to_us().intersection(distances.REFUSED)

    def get_can_provide_params(self) -> Iterable[str]:
        return [*self._derived_of_tables(), *self._left_to_us().intersection(distances.NUMBERS)]

    def _left_to_us(self) -> set[str]:
        return distances.left_to(self) if self._uses_ccl else set()

    def _derived_of_tables(self) -> list[str]:
        if not self._uses_ccl:
            return ["S8"]
        has_amplitude = self._settings.transfer_function in BOLTZMANN_CODES
        return [p for group in parameters.ALTERNATIVES for p in group if has_amplitude or p != "As"]

    def get_requirements(self) -> dict[str, Any]:
        return {"ccl_shape": None} if self._uses_ccl else {"Hubble": {"z": [0.0]}}

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        with reporting(self):
            self._demand = self._demand.joined(requirements)
        wanted = requirements.get(REQUIREMENT) or asdict(Grid.covering(0.1, 2))
        self._grid = self._grid.joined(Grid(**wanted))
        if self._uses_ccl or REQUIREMENT not in requirements:
            return {}
        k_max = self._settings.k_max(self._grid)
        return boltzmann.requirements(self._grid, nonlinear=self._nonlinear, k_max=k_max)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        if not self._uses_ccl and "Pk_grid" in provider.requirement_providers:
            self._code = boltzmann.connect(provider)
        with reporting(self):
            if not self._uses_ccl and self._interpolate == "true":
                raise InputError("interpolate: Cobaya's camb or classy cannot be. Use auto.")
            if self._demand.has_distances:
                distances.start(provider.model, self._demand)
            if self._uses_ccl and self._demand.has_tables and self._prepared_for != self._grid:
                self._source = TablesSource(provider.model, self._grid, self._interpolate)
                self._prepared_for = self._grid

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **fast: float) -> None:
        params = self.provider.get_ccl_shape() | fast if self._uses_ccl else {}
        derived: dict[str, float] = {}
        with self._rejections.counting(params), one_blas_thread():
            if self._demand.has_distances:
                state["distances"] = self._distances(params)
                derived |= state["distances"].derived
            if self._demand.has_tables:
                state[REQUIREMENT] = self._tables(params)
                found = parameters.derived(state[REQUIREMENT], params)
                derived |= {name: found[name] for name in self._derived_of_tables()}
        if want_derived:
            state["derived"] = derived

    def _tables(self, params: dict[str, float]) -> Tables:
        if self._source:
            return self._source(params, self.provider.params)
        return boltzmann.tables(self._code, self._grid, nonlinear=self._nonlinear)

    def _distances(self, params: dict[str, float]) -> distances.Distances:
        values = parameters.complete(params)
        check_physical(values, self._settings)
        return distances.Distances(Expansion.of(values, self._settings.mass_split), self._demand)

    def tables_source(self) -> TablesSource | None:
        return self._source

    def get_limber_tables(self) -> Tables:
        return self.current_state[REQUIREMENT]

    def get_Hubble(self, z: Any, units: str = "km/s/Mpc") -> Array:
        """Or in 1/Mpc, as H / c."""
        with reporting(self):
            return self.current_state["distances"].hubble(z, units)

    def get_comoving_radial_distance(self, z: Any) -> Array:
        with reporting(self):
            return self.current_state["distances"].radial(z)

    def get_angular_diameter_distance(self, z: Any) -> Array:
        with reporting(self):
            return self.current_state["distances"].angular(z)

    def get_angular_diameter_distance_2(self, z_pairs: Any) -> Array:
        with reporting(self):
            return self.current_state["distances"].angular_between(z_pairs)

    def close(self, *args: Any) -> None:
        self._rejections.report()
        if self._source:
            self._source.report()


class _ShapeTheory(HelperTheory):
    """Runs the Boltzmann code, so that samplers see amplitude, tilt and feedback as faster."""

    speed = 2.0

    def __init__(self, theory: CCL, name: str) -> None:
        self._theory = theory
        super().__init__({"stop_at_error": theory.stop_at_error}, name, timing=bool(theory.timer))

    def get_can_support_params(self) -> Iterable[str]:
        return parameters.SLOW

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **shape: float) -> None:
        state["shape"] = shape
        if (source := self._theory._source) and not source.interpolant:
            with self._theory._rejections.counting(shape):
                source.calculator.prepare(shape, source.grid)

    def get_ccl_shape(self) -> dict[str, float]:
        return self.current_state["shape"]
