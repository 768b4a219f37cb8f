"""The expansion of the universe that CCL is given, and its distances, computed directly.

Lengths are in Mpc. A density is Ω h², so that their sum is (H / 100 km/s/Mpc)².
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..common import Array
from .tables import C_KM_S, RejectedPoint

_STEP = 0.01  # in ln(1 + z)
_Z_CHECKED = 20.0  # the expansion is followed at least so far back, to find a bounce


class Relics(NamedTuple):
    """The photons and neutrinos, at CCL's temperatures and N_eff."""

    photons: float
    neutrinos: float
    """The density of all of them today, were they massless."""
    species: float
    """That of one which can be massive."""
    temperature: float
    """Its kT today, in eV."""


@cache
def relics() -> Relics:
    from pyccl import DefaultParams as defaults
    from pyccl import physical_constants as constants

    critical = constants.RHO_CRITICAL * constants.SOLAR_MASS / constants.MPC_TO_METER**3
    photons = 4 * constants.STBOLTZ / constants.CLIGHT**3 * defaults.T_CMB**4 / critical
    return Relics(
        photons,
        3.044 * 7 / 8 * (4 / 11) ** (4 / 3) * photons,
        7 / 8 * defaults.T_ncdm**4 * photons,
        defaults.T_ncdm * defaults.T_CMB * constants.KBOLTZ / constants.EV_IN_J,
    )


@dataclass(frozen=True)
class Expansion:
    """The densities are today's."""

    h: float
    baryons: float
    cold: float
    masses: tuple[float, ...]
    """Of the massive neutrinos, in eV."""
    curvature: float
    dark_energy: float
    w: float
    wa: float

    @classmethod
    def of(cls, params: Mapping[str, float], mass_split: str) -> Self:
        """`params` are `complete`, and have passed `check_physical`."""
        h, masses = params["H0"] / 100, _masses(params["mnu"], mass_split)
        baryons = params["omegab"] * h**2 if "omegab" in params else params["ombh2"]
        if "omch2" in params:
            cold = params["omch2"]
        else:
            cold = params["omegam"] * h**2 - baryons - _massive_today(masses)
        massless = relics().photons + relics().neutrinos - len(masses) * relics().species
        curvature = params["omk"] * h**2
        rest = h**2 - baryons - cold - _massive_today(masses) - massless - curvature
        return cls(h, baryons, cold, masses, curvature, rest, params["w"], params["wa"])

    def densities(self) -> dict[str, float]:
        """Under the names of the parameters."""
        return {
            "omegam": (self.baryons + self.cold + _massive_today(self.masses)) / self.h**2,
            "omegab": self.baryons / self.h**2,
            "ombh2": self.baryons,
            "omch2": self.cold,
        }

    def density(self, z: Array) -> Array:
        """Of everything, with the curvature."""
        x, time = 1 + z, np.log1p(z)
        radiation = relics().photons + relics().neutrinos
        for mass in set(self.masses):
            gain = _energy_by_mass(mass, time) - 1
            radiation = radiation + self.masses.count(mass) * relics().species * gain
        dark = np.exp(3 * (1 + self.w + self.wa) * time - 3 * self.wa * z / x)
        others = ((radiation * x + self.baryons + self.cold) * x + self.curvature) * x**2
        return others + self.dark_energy * dark

    def hubble(self, z: Array) -> Array:
        """H / c."""
        density = self.density(z)
        if not (density > 0).all():
            raise RejectedPoint("the universe has no big bang: H² is negative in its past")
        return np.sqrt(density) * (100 / C_KM_S)

    def chi(self, z: Array) -> Array:
        """The comoving distance along the line of sight, for z ≥ 0.

        Simpson's rule gives it at even steps in ln(1 + z), and Hermite's cubic between them.
        """
        place = np.log1p(z) / _STEP
        steps = int(place.max(initial=np.log1p(_Z_CHECKED) / _STEP)) + 1
        nodes = np.expm1(np.arange(2 * steps + 1) * (_STEP / 2))
        slopes = _STEP * (1 + nodes) / self.hubble(nodes)
        first, last = slopes[:-1:2], slopes[2::2]
        rise = (first + 4 * slopes[1::2] + last) / 6
        start, square, cube = rise.cumsum() - rise, 3 * rise - 2 * first - last, first + last
        cube -= 2 * rise
        step = place.astype(int)
        part = place - step
        return start[step] + part * (first[step] + part * (square[step] + part * cube[step]))

    @property
    def pole(self) -> float:
        """The χ of the far pole of a closed universe."""
        return np.pi * self._radius if self.curvature < 0 else np.inf

    def across(self, chi: Array) -> Array:
        """The comoving angular diameter distance that goes with χ."""
        if not self.curvature:
            return chi
        sine = np.sin if self.curvature < 0 else np.sinh
        return self._radius * sine(chi / self._radius)

    @property
    def _radius(self) -> float:
        return C_KM_S / 100 / abs(self.curvature) ** 0.5


@lru_cache(maxsize=4)
def _masses(total: float, split: str) -> tuple[float, ...]:
    from pyccl import nu_masses

    return tuple(float(m) for m in nu_masses(m_nu=float(total), mass_split=split) if m > 0)


@lru_cache(maxsize=4)
def _massive_today(masses: tuple[float, ...]) -> float:
    return relics().species * float(sum(_energy_by_mass(mass, np.zeros(1))[0] for mass in masses))


def _energy_by_mass(mass: float, time: Array) -> Array:
    """A neutrino's mean energy over that of a massless one, at ln(1 + z)."""
    return np.exp(np.interp(np.log(mass / relics().temperature) - time, *_fermi_dirac()))


@cache
def _fermi_dirac() -> tuple[Array, Array]:
    """ln(m / kT), and the logarithm of that ratio."""
    log_mass = np.arange(-8, 18, 0.01)
    q, weights = np.polynomial.laguerre.laggauss(40)
    weights = weights * q**2 / (1 + np.exp(-q))
    return log_mass, np.log(np.hypot(np.exp(log_mass)[:, None], q) @ weights / (q @ weights))
