"""Tables from CCL. The linear spectrum is kept apart, because the amplitude only rescales it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ..common import Array, InputError
from .tables import C_KM_S, Grid, RejectedPoint, Tables

SHAPE_DEFAULTS = {
    "omegam": 0.315,
    "omegab": 0.045,
    "H0": 67.0,
    "ns": 0.96,
    "mnu": 0.0,
    "w": -1.0,
    "wa": 0.0,
}
AMPLITUDE_DEFAULTS = {"sigma8": 0.8402, "As": 2.1e-9}
DEFAULTS = SHAPE_DEFAULTS | AMPLITUDE_DEFAULTS

BOLTZMANN_CODES = ("boltzmann_camb", "boltzmann_class")
FITTING_FORMULAE = ("eisenstein_hu", "eisenstein_hu_nowiggles", "bbks")
POWER_SPECTRA = ("halofit", "linear", "camb")
_K_LADDER = (10.0, 20.0, 40.0, 80.0, 160.0)  # coarse, so that other cuts can reuse the results
MASS_SPLITS = ("equal", "single", "normal", "inverted")


@dataclass(frozen=True)
class Settings:
    transfer_function: str = "boltzmann_camb"
    matter_power_spectrum: str = "halofit"
    mass_split: str = "equal"
    camb: dict[str, Any] = field(default_factory=dict)

    def k_needed(self, grid: Grid) -> float:
        """Halofit's spectrum extrapolates far better than that of HMcode with feedback."""
        is_smooth = self.matter_power_spectrum != "camb" and self.transfer_function != "cobaya"
        return grid.k_reach / (3 if is_smooth else 1)

    def k_max(self, grid: Grid) -> float:
        """The option's, or else what the fitted scales need. CAMB's time grows in proportion."""
        enough = next((k for k in _K_LADDER if k >= self.k_needed(grid)), _K_LADDER[-1])
        return self.camb.get("kmax", enough)


class Calculator:
    """Every cosmology is built anew, so a failure leaves nothing behind."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        code = "classy" if settings.transfer_function == "boltzmann_class" else "camb"
        try:
            self.key = settings, version("pyccl"), version(code)
        except PackageNotFoundError:
            raise InputError(f"transfer_function: it needs {code}. pip install {code}") from None
        self._linear = lru_cache(maxsize=64)(self._compute_linear)

    def key_on(self, grid: Grid) -> tuple[Any, ...]:
        """All that the tables depend on, besides the parameters."""
        return self.key, grid.n_z, grid.n_ell, self._settings.k_max(grid)

    def check(self, names: Mapping[str, float] | list[str]) -> None:
        """Raise if parameters of these names cannot define a cosmology."""
        if "As" in names and "sigma8" in names:
            raise InputError("params: sigma8 and As both set the amplitude. Give one of them.")
        if "As" in names and self._settings.transfer_function in FITTING_FORMULAE:
            raise InputError(
                f"params: the transfer_function {self._settings.transfer_function} cannot be "
                "normalized by As. Use sigma8, or boltzmann_camb."
            )

    def linear(self, params: Mapping[str, float], grid: Grid) -> Any:
        """A CCL cosmology, with its linear spectrum at the default amplitude. This runs CAMB."""
        shape = tuple(params.get(*item) for item in SHAPE_DEFAULTS.items())
        return self._linear(shape, self._settings.k_max(grid))

    def prepare(self, params: Mapping[str, float], grid: Grid) -> None:
        """Do the part of `tables` that does not depend on the amplitude."""
        if self._settings.matter_power_spectrum != "camb":
            self.linear(params, grid)

    def tables(self, params: Mapping[str, float], grid: Grid) -> Tables:
        name = "As" if "As" in params else "sigma8"
        amplitude = params.get(name, AMPLITUDE_DEFAULTS[name])
        if amplitude <= 0:
            raise RejectedPoint(f"{name} is not positive")
        with _rejecting_failures():
            if self._settings.matter_power_spectrum == "camb":  # CAMB needs the true amplitude
                cosmo = self._cosmology(
                    SHAPE_DEFAULTS | dict(params), name, amplitude, self._settings.k_max(grid)
                )
                cosmo.compute_nonlin_power()
                return _tabulate(cosmo, cosmo.get_nonlin_power(), cosmo.sigma8(), grid)
            cosmo = self.linear(params, grid)
            sigma8 = cosmo.sigma8()
            scale = amplitude / DEFAULTS["As"] if name == "As" else (amplitude / sigma8) ** 2
            power = _rescaled(cosmo.get_linear_power(), scale, grid.z[-1])
            if self._settings.matter_power_spectrum == "halofit":
                power = power.apply_halofit(cosmo)
            return _tabulate(cosmo, power, sigma8 * np.sqrt(scale), grid)

    def _compute_linear(self, shape: tuple[float, ...], k_max: float) -> Any:
        name = "As" if self._settings.transfer_function in BOLTZMANN_CODES else "sigma8"
        with _rejecting_failures():
            params = dict(zip(SHAPE_DEFAULTS, shape, strict=True))
            cosmo = self._cosmology(params, name, DEFAULTS[name], k_max)
            cosmo.compute_linear_power()
        return cosmo

    def _cosmology(
        self, params: Mapping[str, float], amplitude: str, value: float, k_max: float
    ) -> Any:
        import pyccl

        if params["mnu"] < 0 or params["omegab"] <= 0 or params["H0"] <= 0:
            raise RejectedPoint("mnu is negative, or omegab or H0 is not positive")
        settings = self._settings
        arguments = {
            "Omega_b": params["omegab"],
            "h": params["H0"] / 100,
            "n_s": params["ns"],
            "m_nu": params["mnu"],
            "w0": params["w"],
            "wa": params["wa"],
            "A_s" if amplitude == "As" else "sigma8": value,
            "mass_split": settings.mass_split,
            "transfer_function": settings.transfer_function,
            "matter_power_spectrum": settings.matter_power_spectrum,
            # PPF lets w cross −1.
            "extra_parameters": {
                "camb": {"dark_energy_model": "ppf", **settings.camb, "kmax": k_max}
            },
        }
        neutrinos = pyccl.Cosmology(Omega_c=0.25, **arguments)["Omega_nu_mass"]
        cold = params["omegam"] - params["omegab"] - neutrinos
        if cold <= 0:
            raise RejectedPoint(
                "omegam leaves no room for dark matter beside baryons and neutrinos"
            )
        return pyccl.Cosmology(Omega_c=cold, **arguments)


@contextmanager
def _rejecting_failures() -> Iterator[None]:
    try:
        yield
    except (RejectedPoint, ImportError, MemoryError):
        raise
    except Exception as error:  # CCL and CAMB fail with many types
        raise RejectedPoint(f"CCL failed: {' '.join(str(error).split())}") from error


def _rescaled(power: Any, scale: float, z_max: float) -> Any:
    """The spectrum times `scale`, without the early times on which halofit would be wasted."""
    import pyccl

    a, log_k, values = power.get_spline_arrays()
    first = max(int(np.searchsorted(a, 1 / (1 + z_max))) - 5, 0)
    return pyccl.Pk2D(a_arr=a[first:], lk_arr=log_k, pk_arr=np.log(scale * values[first:]))


def _tabulate(cosmo: Any, power: Any, sigma8: float, grid: Grid) -> Tables:
    def hubble(z: Array) -> Array:
        # From the densities: CCL's distance splines would take as long as halofit.
        a = 1 / (1 + z)
        density = cosmo.rho_x(a.ravel(), "critical") / cosmo.rho_x(1.0, "critical")
        return np.sqrt(density).reshape(z.shape) * cosmo["H0"] / C_KM_S

    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(grid.z)[:, None] / 2
    steps = half / hubble(grid.z[:-1, None] + half * (1 + nodes)) @ weights
    chi, a = np.append(0, np.cumsum(steps)), 1 / (1 + grid.z)
    table = [power(k, time, cosmo) for k, time in zip(grid.wavenumbers(chi), a, strict=True)]
    background = chi, hubble(grid.z), cosmo.growth_factor(a)
    return Tables(cosmo["Omega_m"], sigma8, *background, np.array(table)).checked()
