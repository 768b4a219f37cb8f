"""The sound horizon r_drag, at the redshift at which CAMB's baryons leave the photons' drag.

Recombination feels only the baryons and the rate of expansion. So that redshift is tabulated for
universes of baryons and cold matter, and any other is read as the one that then expands as fast.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..common import Array
from ..io.cache import cached
from .background import Expansion, relics
from .tables import RejectedPoint

_Z_MATCHED = 800.0  # the drag that is left at z_drag acts mostly near here
_LIMITS = np.array([[0.005, 0.1], [0.001, 1.0]])  # of the table, in ombh2 and omch2
_OFFSETS = np.array([0.0, 0.05])  # z_drag is smooth in the logarithms of these sums
_ORDERS = 7, 5
_ROOTS, _WEIGHTS = legendre.leggauss(24)


def r_drag(expansion: Expansion) -> float:
    """In Mpc."""
    if expansion.w + expansion.wa > 0:
        raise RejectedPoint("w + wa is positive, so that dark energy rules the early universe")
    half = 0.5 / (1 + z_drag(expansion))
    a = half * (1 + _ROOTS)
    sound_speed = (3 + 9 / 4 * expansion.baryons / relics().photons * a) ** -0.5
    return float(half * _WEIGHTS @ (sound_speed / (a**2 * expansion.hubble(1 / a - 1))))


def z_drag(expansion: Expansion) -> float:
    x, radiation = 1 + _Z_MATCHED, relics().photons + relics().neutrinos
    matter = expansion.density(np.array(_Z_MATCHED)) / x**3 - radiation * x
    densities = np.array([expansion.baryons, matter - expansion.baryons])
    if ((densities < _LIMITS[:, 0]) | (densities > _LIMITS[:, 1])).any():
        return _from_camb(*densities)
    low, high = _ends()
    place = 2 * (np.log(densities + _OFFSETS) - low) / (high - low) - 1
    first, second = np.arccos(place.clip(-1, 1))
    terms = np.cos(first * np.arange(_ORDERS[0])), np.cos(second * np.arange(_ORDERS[1]))
    return float(np.exp(terms[0] @ drag_table() @ terms[1]))


@cache
def drag_table() -> Array:
    """The Chebyshev coefficients of ln z_drag."""
    return cached(_drag_redshifts)["coefficients"]


@cache
def _ends() -> Array:
    return np.log(_LIMITS.T + _OFFSETS)


def _drag_redshifts() -> dict[str, Array]:
    nodes = [chebyshev.chebpts1(order) for order in _ORDERS]
    baryons, cold = (
        np.exp(low + (high - low) * (1 + x) / 2) - offset
        for x, low, high, offset in zip(nodes, *_ends(), _OFFSETS, strict=True)
    )
    logs = np.log([[_from_camb(b, c) for c in cold] for b in baryons])
    by_baryons = chebyshev.chebfit(nodes[0], logs, _ORDERS[0] - 1)
    return {"coefficients": chebyshev.chebfit(nodes[1], by_baryons.T, _ORDERS[1] - 1).T}


def _from_camb(baryons: float, cold: float) -> float:
    """With the helium of standard nucleosynthesis. H0 does not matter so early."""
    import camb

    try:
        hubble = 100 * np.sqrt((baryons + cold) / 0.3)
        params = camb.set_params(H0=hubble, ombh2=baryons, omch2=cold, mnu=0)
        return camb.get_background(params).get_derived_params()["zdrag"]
    except (camb.CAMBError, ValueError) as error:
        raise RejectedPoint(f"CAMB finds no z_drag: {' '.join(str(error).split())}") from error
