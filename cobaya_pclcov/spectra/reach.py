"""The redshifts and wavenumbers that tracers draw on, before any cosmology is known."""

from collections.abc import Collection

import numpy as np

from ..common import Array
from .tables import Grid
from .tracers import Tracer

_BEYOND_REACH = 0.01  # the share of C_ℓ that may come from extrapolated power
_SHIFT_ROOM, _STRETCH_ROOM = 0.5, 0.5  # the grid lets an n(z) be shifted or stretched by so much


def limber_grid(tracers: Collection[Tracer], ell_max: float) -> Grid:
    def room(tracer: Tracer) -> float:
        return max(_SHIFT_ROOM, _STRETCH_ROOM * (tracer.reach - tracer.nz.mean)) if tracer.nz else 0

    return Grid.covering(max(t.reach + room(t) for t in tracers), ell_max)


def rough_background(z_max: float) -> tuple[Array, Array, Array]:
    """Redshifts, and χ and H / c there, in a universe that is about right."""
    z = np.expm1(np.linspace(0, np.log1p(z_max), 2000))[1:]
    hubble = np.sqrt(0.3 * (1 + z) ** 3 + 0.7) / 4300
    return z, np.cumsum(np.diff(z, prepend=0) / hubble), hubble


def wavenumber_reach(tracer: Tracer, ell: float) -> float:
    """The k, in 1/Mpc, below which nearly all of a tracer's C_ℓ arises.

    P ∝ 1/k² serves, for which C_ℓ ∝ ∫ dχ kernel².
    """
    z, chi, hubble = rough_background(min(tracer.reach, 20))
    nz = tracer.nz(z) if tracer.nz else 1.0 * (z == z[-1])
    kernel = nz * hubble
    if tracer.type != "density":
        sources = (nz * np.gradient(z))[::-1]
        kernel = chi * (np.cumsum(sources)[::-1] - chi * np.cumsum(sources / chi[::-1])[::-1])
    share = np.cumsum(kernel**2 * np.gradient(chi))
    return float(ell / chi[np.searchsorted(share, _BEYOND_REACH * share[-1])])
