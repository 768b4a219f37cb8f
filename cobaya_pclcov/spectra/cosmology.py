"""Tables from CCL. The Boltzmann run is kept apart: amplitude, tilt and feedback do not need it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, InputError
from .hmcode import CambRun
from .limits import above_onset, check_physical, neutrino_density
from .parameters import DEFAULTS, SLOW, complete
from .rough import coarsen, rough_linear
from .settings import BOLTZMANN_CODES, Settings
from .tables import C_KM_S, LOG_X, Grid, RejectedPoint, Summary, Tables

_PIVOT = 0.05  # 1/Mpc, of A_s
# Before this redshift the spectrum is linear. Halofit's root-finding can fail so early, and is then
# run from the second, which lowers CMB lensing by 3e-4 at most.
_LINEAR_FROM = 40.0, 12.0
_WORTH_ROUGH = 3.0  # 1/Mpc: CAMB is quick with a lower kmax


@dataclass(frozen=True, eq=False)
class _Shape:
    """All that the slow parameters decide, at the default amplitude and tilt."""

    cosmo: Any
    linear: Any
    camb: CambRun | None
    background: tuple[Array, ...]


class _Tilted(NamedTuple):
    """A linear spectrum of the default amplitude, at the epochs."""

    log_k: Array
    logs: Array
    """On the code's own wavenumbers, from which halofit and the extrapolation start."""
    sigma8: float
    power: Array
    """At `LOG_X`."""


class Calculator:
    """Every cosmology is built anew, so a failure leaves nothing behind."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._has_amplitude = settings.transfer_function in BOLTZMANN_CODES
        code = "classy" if settings.transfer_function == "boltzmann_class" else "camb"
        if not _is_installed(code):
            raise InputError(f"transfer_function: it needs {code}. pip install {code}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calculator) and self.settings == other.settings

    def __hash__(self) -> int:
        return hash(repr(self.settings))

    def tabulation(self, grid: Grid) -> "Tabulation":
        camb = self.settings.camb | {"kmax": self.settings.k_max(grid)}
        own = Grid(grid.n_z, 0, has_loops=grid.has_loops)
        return Tabulation(replace(self.settings, camb=camb), own)

    def checked(self, params: Mapping[str, float]) -> dict[str, float]:
        """The complete parameters, unless they are plainly unphysical."""
        values = complete(params)
        check_physical(values, self.settings)
        return values

    def prepare(self, params: Mapping[str, float], grid: Grid) -> None:
        """Do the part of `tables` that depends on the slow parameters alone."""
        self._run(self.checked(params), grid)

    def tables(self, params: Mapping[str, float], grid: Grid) -> Tables:
        import pyccl

        values = self.checked(params)
        shape = self._run(values, grid)
        cosmo, camb = shape.cosmo, shape.camb
        a = 1 / (1 + grid.epochs)
        late, later = (grid.epochs < z for z in _LINEAR_FROM)
        ruler = _ruler(cosmo)
        k = np.exp(LOG_X) / ruler
        with _rejecting_failures():
            log_k, logs, sigma8, unscaled = _tilted(shape, values["ns"], Grid(grid.n_z, 0))
            scale = _scale(values, sigma8, cosmo["Omega_m"])

            def halofit(rows: Array) -> Array:
                linear = _spectrum(a[rows], log_k, logs[rows] + np.log(scale))
                return linear.apply_halofit(cosmo)(k, a[rows], cosmo)

            power = scale * unscaled
            linear = power[0].copy()
            if camb:
                power[late] = camb.nonlinear(scale * DEFAULTS["As"], values)(k, a[late], cosmo)
            elif self.settings.matter_power_spectrum == "halofit":
                try:
                    power[late] = halofit(late)
                except pyccl.CCLError:
                    power[later] = halofit(later)
            densities = (cosmo[f"Omega_{name}"] for name in "mbc")
            amplitude = scale * DEFAULTS["As"] if self._has_amplitude else 1.0
            numbers = sigma8 * np.sqrt(scale), amplitude, ruler, 1 - values["omk"]
            summary = Summary._make([*densities, *numbers])
            chi, hubble, growth = shape.background
            return Tables(
                grid, summary, chi, hubble, growth, np.log(linear), np.log(power)
            ).checked()

    def _run(self, values: Mapping[str, float], grid: Grid) -> _Shape:
        slow = tuple((name, values[name]) for name in SLOW if name in values)
        return Calculator(self.tabulation(grid).settings)._compute_run(slow, Grid(grid.n_z, 0))

    @lru_cache(maxsize=16)  # noqa: B019  (equal calculators are meant to share their runs)
    def _compute_run(self, slow: tuple[tuple[str, float], ...], grid: Grid) -> _Shape:
        with _rejecting_failures():
            cosmo, camb = self._cosmology(dict(slow)), None
            z = grid.epochs[grid.epochs < 100]
            if self.settings.is_rough:
                coarsen(cosmo)
                linear = rough_linear(cosmo, z)
            elif self.settings.matter_power_spectrum == "camb":
                linear = (camb := CambRun(cosmo, z)).linear
            else:
                cosmo.compute_linear_power()
                linear = cosmo.get_linear_power()
            return _Shape(cosmo, linear, camb, _background(cosmo, grid))

    def _cosmology(self, params: Mapping[str, float]) -> Any:
        import pyccl

        settings, h = self.settings, params["H0"] / 100
        mass = params["mnu"]
        if settings.varies_mass:
            mass = above_onset(mass, settings.mass_split)
        arguments: dict[str, Any] = {
            "Omega_b": params["omegab"] if "omegab" in params else params["ombh2"] / h**2,
            "h": h,
            "n_s": DEFAULTS["ns"],
            "m_nu": mass,
            "w0": params["w"],
            "wa": params["wa"],
            "Omega_k": params["omk"],
            **({"A_s": DEFAULTS["As"]} if self._has_amplitude else {"sigma8": DEFAULTS["sigma8"]}),
            "mass_split": settings.mass_split,
            "transfer_function": settings.transfer_function,
            "matter_power_spectrum": "linear",
            # PPF lets w cross −1.
            "extra_parameters": {"camb": {"dark_energy_model": "ppf", **settings.camb}},
        }
        if "omch2" in params:
            return pyccl.Cosmology(Omega_c=params["omch2"] / h**2, **arguments)
        neutrinos = neutrino_density(mass, settings.mass_split, h)
        cold = params["omegam"] - arguments["Omega_b"] - neutrinos
        return pyccl.Cosmology(Omega_c=cold, **arguments)


@dataclass(frozen=True)
class Tabulation:
    """All that the tables' numbers depend on, besides the parameters. Grids that differ only in
    their multipoles have the same."""

    settings: Settings
    grid: Grid

    def vector(self, params: Mapping[str, float]) -> Array:
        return Calculator(self.settings).tables(params, self.grid).to_vector()

    @property
    def rough(self) -> "Tabulation | None":
        """A quicker one with nearly the same numbers, if there is one. HMcode reads CAMB's own
        transfer functions, which cannot be continued."""
        settings = self.settings
        has_camb = settings.transfer_function == "boltzmann_camb"
        if not has_camb or settings.matter_power_spectrum == "camb":
            return None
        if settings.k_max(self.grid) < _WORTH_ROUGH:
            return None
        return replace(self, settings=replace(settings, is_rough=True))


@cache
def _is_installed(package: str) -> bool:
    try:
        return bool(version(package))
    except PackageNotFoundError:
        return False


def _ruler(cosmo: Any) -> float:
    """A fit to the sound horizon (Aubourg et al. 2015); it need not be exact."""
    h2, cold = cosmo["h"] ** 2, cosmo["Omega_c"] + cosmo["Omega_b"]
    return (cold * h2 / 0.142) ** -0.25351 * (cosmo["Omega_b"] * h2 / 0.0224) ** -0.12807


def _spectrum(a: Array, log_k: Array, logs: Array) -> Any:
    import pyccl

    return pyccl.Pk2D(a_arr=a[::-1], lk_arr=log_k, pk_arr=logs[::-1])


@lru_cache(maxsize=16)
def _tilted(shape: _Shape, ns: float, grid: Grid) -> _Tilted:
    """Kept, since a change of the amplitude or of the feedback leaves it as it is."""
    cosmo, a, log_k = shape.cosmo, 1 / (1 + grid.epochs), shape.linear.get_spline_arrays()[1]
    tilt = (ns - DEFAULTS["ns"]) * (log_k - np.log(_PIVOT))
    logs = np.log(shape.linear(np.exp(log_k), a, cosmo)) + tilt
    spectrum = _spectrum(a, log_k, logs)
    power = spectrum(np.exp(LOG_X) / _ruler(cosmo), a, cosmo)
    return _Tilted(log_k, logs, cosmo.sigma8(p_of_k_a=spectrum), power)


def _scale(values: Mapping[str, float], sigma8: float, omegam: float) -> float:
    """The factor on a spectrum with this σ8 and the default A_s."""
    if "As" in values:
        return values["As"] / DEFAULTS["As"]
    wanted = values["sigma8"] if "sigma8" in values else values["S8"] / np.sqrt(omegam / 0.3)
    return (wanted / sigma8) ** 2


@contextmanager
def _rejecting_failures() -> Iterator[None]:
    try:
        with np.errstate(invalid="ignore", divide="ignore"):
            yield
    except (RejectedPoint, ImportError, MemoryError):
        raise
    except Exception as error:  # CCL and CAMB fail with many types
        raise RejectedPoint(f"CCL failed: {' '.join(str(error).split())}") from error


def _background(cosmo: Any, grid: Grid) -> tuple[Array, ...]:
    def hubble(z: Array) -> Array:
        # From the densities: CCL's distance splines would take as long as halofit.
        a = 1 / (1 + z)
        density = cosmo.rho_x(a.ravel(), "critical") / cosmo.rho_x(1.0, "critical")
        return np.sqrt(density).reshape(z.shape) * cosmo["H0"] / C_KM_S

    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(grid.z)[:, None] / 2
    steps = half / hubble(grid.z[:-1, None] + half * (1 + nodes)) @ weights
    return np.append(0, np.cumsum(steps)), hubble(grid.z), cosmo.growth_factor(1 / (1 + grid.z))
