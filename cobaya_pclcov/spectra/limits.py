"""The parameters that CCL and the Boltzmann codes refuse, as far as that is known without them.

The interpolation relies on this: a polynomial would serve any point.
"""

from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np

from .settings import BOLTZMANN_CODES, Settings
from .tables import RejectedPoint

_LOWEST_OMK = -1.0135  # CCL's
_MASSIVE = 1.75e-4  # eV: just above the mass from which CCL counts a neutrino as matter
_EV_PER_DENSITY = 93.0  # a little below Σ m / (Ω h²)


def check_physical(params: Mapping[str, float], settings: Settings) -> None:
    """`params` are `complete`."""
    for name, value in params.items():
        if not abs(value) < np.inf:
            raise RejectedPoint(f"{name} is not finite")
    for name in ("sigma8", "As", "S8", "omegab", "ombh2", "omch2", "H0"):
        if params.get(name, 1) <= 0:
            raise RejectedPoint(f"{name} is not positive")
    mass, w, wa = params["mnu"], params["w"], params["wa"]
    if mass < 0:
        raise RejectedPoint("mnu is negative")
    if 0 < mass < (least := _least_mass(settings.mass_split)):
        raise RejectedPoint(
            f"mnu is below the {least:.4f} eV of the {settings.mass_split} hierarchy"
        )
    if not _LOWEST_OMK <= params["omk"] < 1:
        raise RejectedPoint("omk is 1 or more" if params["omk"] > 0 else "omk is too negative")
    if "omegam" in params and not _has_dark_matter(params, settings.mass_split):
        raise RejectedPoint("omegam leaves no room for dark matter beside baryons and neutrinos")
    if settings.transfer_function in BOLTZMANN_CODES and w + wa > 0:
        raise RejectedPoint("w + wa is positive, so that dark energy rules the early universe")
    is_fluid = settings.camb.get("dark_energy_model") == "fluid"
    if (
        is_fluid
        and settings.transfer_function == "boltzmann_camb"
        and wa
        and min(w, w + wa) < -1 - 1e-6
    ):
        raise RejectedPoint("w falls below −1, which CAMB's fluid cannot follow; ppf can")


def above_onset(mass: float, split: str) -> float:
    """The mnu to give CCL, so that its tables are continuous: they jump by a few 10⁻⁴ where the
    lightest neutrino turns from radiation into matter. The lowest masses are squeezed above."""
    least = _least_mass(split)
    return max(mass, _onset(split) + (mass - least) / 2) if mass >= least else mass


@cache
def _onset(split: str) -> float:
    from pyccl import nu_masses
    from scipy.optimize import brentq

    def excess(total: float) -> float:
        return float(np.min(nu_masses(m_nu=total, mass_split=split))) - _MASSIVE

    return float(brentq(excess, _least_mass(split) + 1e-9, 1))


@cache
def _least_mass(split: str) -> float:
    if split not in ("normal", "inverted"):
        return 0.0
    from pyccl import physical_constants as constants

    if split == "normal":
        return np.sqrt(constants.DELTAM12_sq) + np.sqrt(constants.DELTAM13_sq_pos)
    return np.sqrt(-constants.DELTAM13_sq_neg - constants.DELTAM12_sq) + np.sqrt(
        -constants.DELTAM13_sq_neg
    )


def _has_dark_matter(params: Mapping[str, float], split: str) -> bool:
    h = params["H0"] / 100
    room = params["omegam"] - (params["omegab"] if "omegab" in params else params["ombh2"] / h**2)
    if room * h**2 > params["mnu"] / _EV_PER_DENSITY + 1e-4:
        return True
    return room > neutrino_density(params["mnu"], split, h)


@lru_cache(maxsize=4)
def neutrino_density(mass: float, split: str, h: float) -> float:
    """Ω of the massive ones."""
    import pyccl

    others = {"Omega_c": 0.25, "Omega_b": 0.05, "n_s": 1.0, "sigma8": 0.8}
    return pyccl.Cosmology(h=h, m_nu=mass, mass_split=split, **others)["Omega_nu_mass"]
