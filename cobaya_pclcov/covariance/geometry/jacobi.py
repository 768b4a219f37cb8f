"""Jacobi iterations of a map's transform.

With A the analysis and S the synthesis, they add E a, E² a, … to a = A w, where E = 1 − A S is the
integral over the sphere less the sum over pixels. On HEALPix, up to ℓ = 3 nside, the two differ
only in a few places, and only those are transformed:

- In the polar caps, the highest orders m of each ring are aliases of each other. In the belt the
  staggered rings cancel their aliases, so a smooth window can end that part.
- Otherwise the rings are a trapezoidal rule, which is exact but for the poles and the edges of the
  belt. Smooth windows cut those out, and a rule of their own gives the integral.
"""

from typing import NamedTuple

import ducc0
import numpy as np
from scipy.special import ndtr

from ...common import Array
from ...parallel.workers import thread_count
from .rings import Rings, Series, order_starts

_FROM_NSIDE = 512  # below it, the windows do not fit into the belt
_EDGE = np.arccos(2 / 3)
# The σ of a window's slope, times nside; and how many of them it takes to end.
_OF_ALIASES, _OF_RULE, _ENDS = 8.0, 4.0, 4.0
_BLOCKS = 24  # of orders, each with the rings that matter to it


def iterated(coefficients: Array, rings: Rings, lmax: int, iterations: int) -> Array:
    """From the plain pixel sums (1, n_modes) of a map on HEALPix `rings`. In place."""
    if not iterations:
        return coefficients
    nside = (len(rings.theta) + 1) // 4

    def everywhere(modes: Array) -> Array:
        return modes - rings.analysis(rings.synthesis(modes, 0, lmax), 0, lmax)

    is_local = nside >= _FROM_NSIDE and lmax <= 3 * nside
    error = _LocalError(rings, nside, lmax) if is_local else everywhere
    change = coefficients.astype("c8") if is_local else coefficients
    for _ in range(iterations):
        change = error(change)
        coefficients += change
    return coefficients


class _Orders(NamedTuple):
    orders: Array
    aliased: Array
    """The rings on which they are; as indices of those that can be."""


class _LocalError:
    """E. Single precision is as good as its windows."""

    def __init__(self, rings: Rings, nside: int, lmax: int) -> None:
        self._rings, self._lmax = rings, lmax
        polar = np.minimum(rings.theta, np.pi - rings.theta)
        share = _window(polar - _EDGE, _OF_ALIASES / nside)
        turning = lmax * np.sin(polar)
        reach = turning + 7 * np.cbrt(turning / 2) + 4  # the last order of any size
        self._chosen = chosen = np.flatnonzero((share > 0) & (2 * reach >= rings.sizes))
        self._share, reach, sizes = share[chosen], reach[chosen], rings.sizes[chosen]
        self._blocks = [
            _Orders(m, np.flatnonzero((reach >= m[0]) & (sizes - reach <= m[-1])))
            for m in np.array_split(np.arange(lmax + 1), min(_BLOCKS, lmax + 1))
        ]
        self._aliases = np.empty((1, len(chosen), int(sizes.max(initial=0)) // 2 + 1), "c8")
        self._nodes, self._weights = _integral_less_rings(rings, nside)

    def __call__(self, coefficients: Array) -> Array:
        """In place."""
        rings, chosen, lmax = self._rings, self._chosen, self._lmax
        self._aliases[:] = 0
        series, kept = Series(rings, chosen, self._aliases), []
        for m, aliased in self._blocks:
            options = {
                "lmax": lmax,
                "theta": np.append(rings.theta[chosen[aliased]], self._nodes),
                "nthreads": thread_count(),
                **order_starts(m, lmax),
            }
            values = ducc0.sht.alm2leg(alm=coefficients, **options)
            series.add(m[0], values[:, : len(aliased)], aliased)
            kept.append((values, options))
        for (m, aliased), (values, options) in zip(self._blocks, kept, strict=True):
            count, weights = len(aliased), (rings.areas * rings.sizes)[chosen[aliased], None]
            aliases = series.orders(m[0], len(m), aliased)[0] - weights * values[0, :count]
            values[0, :count] = -self._share[aliased, None] * aliases
            values[0, count:] *= self._weights[:, None]
            ducc0.sht.leg2alm(leg=values, alm=coefficients, **options)
        return coefficients


def _window(distance: Array, sigma: float) -> Array:
    """1 up to a distance of 0, and then down to 0."""
    return np.where(distance < 2 * _ENDS * sigma, ndtr(_ENDS - distance / sigma), 0)


def _integral_less_rings(rings: Rings, nside: int) -> tuple[Array, Array]:
    """Colatitudes and weights."""
    sigma = _OF_RULE / nside
    width, step = 2 * _ENDS * sigma, 2 * np.pi / (7 * nside)
    x, of_x = np.polynomial.legendre.leggauss(int(1.75 * nside * width) + 8)
    at_edge = np.arange(_EDGE - width, _EDGE + width, step)
    nodes = np.append(width * (x + 1) / 2, at_edge)
    weights = 2 * np.pi * np.sin(nodes) * np.append(width * of_x / 2, np.full(len(at_edge), step))
    theta = np.concatenate([nodes, np.pi - nodes, rings.theta])
    weights = np.concatenate([weights, weights, -rings.areas * rings.sizes])
    polar = np.minimum(theta, np.pi - theta)
    weights *= _window(polar, sigma) + _window(np.abs(polar - _EDGE), sigma)
    return theta[weights != 0], weights[weights != 0]
