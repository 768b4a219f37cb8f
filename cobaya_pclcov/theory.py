"""The Cobaya theory: a cosmology's tables, from CCL or from Cobaya's own Boltzmann code."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from cobaya.theory import HelperTheory, Theory

from . import __version__
from .common import InputError, log, warn_unused
from .components.reporting import Rejections, options_of, reporting
from .components.roles import REQUIREMENT, TablesSupplier, TablesUser
from .components.run import Run
from .io.cache import Entry
from .options.sections import Section
from .options.theory import theory_settings
from .parallel.cluster import start_workers
from .spectra import boltzmann
from .spectra.cosmology import AMPLITUDE_DEFAULTS, SHAPE_DEFAULTS
from .spectra.interpolation import Box, Builder, Interpolant
from .spectra.tables import Grid, Tables

_AUTO_LIMIT = 3  # varied parameters up to which `interpolate: auto` pays off


class CCL(Theory, TablesSupplier):
    """Distances, growth and the matter power spectrum for `cobaya_pclcov.PseudoCl`."""

    transfer_function: str
    matter_power_spectrum: str
    interpolate: str | bool
    mass_split: str
    camb: dict[str, Any] | None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        # Cobaya refuses a component without parameters, and all of ours are optional.
        if str((input_options or {}).get("transfer_function")).strip().lower() != "cobaya":
            defaults["params"] = {"wa": SHAPE_DEFAULTS["wa"]}
        return defaults

    def initialize(self) -> None:
        with reporting(self):
            self._settings = theory_settings(options_of(self))
            self._interpolate = Section("", options_of(self), None).choice(
                "interpolate", ("auto", "true", "false"), "auto"
            )
        self._uses_ccl = self._settings.transfer_function != "cobaya"
        self._nonlinear = self._settings.matter_power_spectrum != "linear"
        self._grid = Grid(0, 0)
        self._interpolant: Interpolant | None = None
        self._prepared_for: Grid | None = None
        self._rejections = Rejections(self)

    def get_version(self) -> str:
        return __version__

    @property
    def n_rejected(self) -> int:
        """How many points were unphysical or made CCL fail."""
        return self._rejections.reasons.total()

    def get_helper_theories(self) -> dict[str, Theory]:
        if not self._uses_ccl:
            return {}
        name = f"{self.get_name()}.shape"
        return {name: _Shape(self, name)}

    def get_can_support_params(self) -> Iterable[str]:
        return list(AMPLITUDE_DEFAULTS) if self._uses_ccl else []

    def get_can_provide_params(self) -> Iterable[str]:
        return ["S8", "sigma8"] if self._uses_ccl else ["S8"]

    def get_requirements(self) -> dict[str, Any]:
        return {"ccl_shape": None} if self._uses_ccl else {"Hubble": {"z": [0.0]}}

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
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
        if self._prepared_for != self._grid:
            with reporting(self):
                run = Run(provider.model.info())
                self._calculator = run.calculator
                self._interpolant = self._build_interpolant(provider.model, run)
            self._prepared_for = self._grid

    def calculate(
        self, state: dict[str, Any], want_derived: bool = True, **amplitude: float
    ) -> None:
        params = self.provider.get_ccl_shape() | amplitude if self._uses_ccl else {}
        with self._rejections.counting(params):
            if not self._uses_ccl:
                tables = boltzmann.tables(self._code, self._grid, nonlinear=self._nonlinear)
            else:
                interpolated = self._interpolant and self._interpolant(params)
                tables = interpolated or self._calculator.tables(params, self._grid)
        state[REQUIREMENT] = tables
        if want_derived:
            derived = {"S8": tables.sigma8 * (tables.omegam / 0.3) ** 0.5, "sigma8": tables.sigma8}
            state["derived"] = {name: derived[name] for name in self.get_can_provide_params()}

    def get_limber_tables(self) -> Tables:
        return self.current_state[REQUIREMENT]

    def close(self, *args: Any) -> None:
        self._rejections.report()

    def _build_interpolant(self, model: Any, run: Run) -> Interpolant | None:
        judges = [like for like in model.likelihood.values() if isinstance(like, TablesUser)]
        if self._interpolate == "true" and not self._uses_ccl:
            raise InputError(
                "interpolate: Cobaya's camb or classy cannot be interpolated. Use auto."
            )
        if self._interpolate == "false" or not self._uses_ccl or not judges:
            return None
        box: Box = run.box()
        if not box.ranges and self._interpolate == "true":
            warn_unused([("interpolate", "no cosmological parameter varies")])
        if not box.ranges or (self._interpolate == "auto" and len(box.ranges) > _AUTO_LIMIT):
            return None
        workers = start_workers()
        builder = Builder(self._calculator, box, self._grid, workers)
        entry = Entry("interpolation", self._calculator.key_on(self._grid), list(box.ranges), box)
        if stored := workers.once(entry.load):
            builder.restore(stored)
        else:
            log.info("Computing CCL over the prior, once. `interpolate: false` skips this.")
        restored = builder.n_points
        interpolant = builder.build(lambda a, b: sum(j.theory_error(a, b) for j in judges))
        if workers.is_root and builder.n_points > restored:
            entry.save(builder.state())
        return interpolant


class _Shape(HelperTheory):
    """Runs CAMB for the parameters other than the amplitude, so that samplers see σ8 as faster."""

    speed = 2.0

    def __init__(self, theory: CCL, name: str) -> None:
        self._theory = theory
        super().__init__({"stop_at_error": theory.stop_at_error}, name, timing=bool(theory.timer))

    def get_can_support_params(self) -> Iterable[str]:
        return list(SHAPE_DEFAULTS)

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **shape: float) -> None:
        state["shape"] = shape
        if not self._theory._interpolant:
            with self._theory._rejections.counting(shape):
                self._theory._calculator.prepare(shape, self._theory._grid)

    def get_ccl_shape(self) -> dict[str, float]:
        return self.current_state["shape"]
