"""An n(z) that varies: n + u₁ m₁ + u₂ m₂ + …."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..common import Array
from ..numerics import gauss_points
from .distributions import Curve, Distribution, akima, filled_knots, resolving_edges

_TYPICAL = 0.2  # the share of the galaxies that a mode is taken to move, when cells are chosen
_SAME_Z = 0.02  # of a step: what rounding does to a table's z


def share_rows(z: Array, other: Array) -> bool:
    """Whether two tables have the same z wherever both reach."""
    slack = _SAME_Z * min(np.diff(z).min(), np.diff(other).min())
    low, high = max(z[0], other[0]) - slack, min(z[-1], other[-1]) + slack
    first, second = (x[(x > low) & (x < high)] for x in (z, other))
    return len(first) == len(second) > 1 and bool(np.all(np.abs(first - second) < slack))


class NzModes:
    """An Akima spline is not linear in its table. So where the modes share the rows of the n(z),
    the tables are summed first, as one would by hand.

    Args:
        nz: The n(z) at u = 0.
        z: The rows of the modes, which are zero beyond them.
        modes: (n_modes, len(z)), in the units that calling `nz` gives.

    Attributes:
        scales: For each mode, the u at which it is as large as the n(z), in ∫ |m| dz.
        edges: Of cells that serve every u, so that the spectra are smooth in it.
        examples: The n(z) with each mode at a typical size.
    """

    def __init__(self, nz: Distribution, z: Array, modes: Array) -> None:
        self.cache_key = nz, z, modes
        self._nz, self._under = nz, np.zeros(len(z))
        sizes = np.trapezoid(np.abs(modes), z) / nz.integral
        self.scales = 1 / np.where(sizes > 0, sizes, 1)
        if share_rows(z, nz.table.z):
            z, modes, self._under = _on_shared_rows(nz.table, z, modes)
        self._z, self._modes = z, modes
        self._is_whole = len(z) == len(nz.table.z) and self._under.any()
        self._plain = self._spline(self._under)
        typical = self._under + _TYPICAL * self.scales[:, None] * modes
        splines = [self._plain, *map(self._spline, typical)]
        knots = filled_knots(z, np.abs(np.vstack([self._under, typical, nz(z)])).max(axis=0))
        self.edges = resolving_edges(splines, knots, atol=1e-6 * nz.integral)
        if not self._is_whole:
            self.edges = np.union1d(self.edges, nz.edges)
        self.at = lru_cache(maxsize=2)(self._at)
        """The n(z) for a tuple of u; the same object as last time, if they are the same."""
        self.examples = [self._at(tuple(u)) for u in _TYPICAL * np.diag(self.scales)]

    def mean_slopes(self) -> Array:
        """The derivatives of the mean redshift by each u, at 0."""
        z, weights = gauss_points(np.unique(np.maximum(self.edges, 0)))
        lever = weights * (z - self._nz.mean) / self._nz.integral
        return np.array([lever @ self._spline(mode)(z) for mode in self._modes])

    def _at(self, u: tuple[float, ...]) -> Distribution:
        table = Curve(self._z, self._under + np.array(u) @ self._modes)
        summed = self._spline(table.values)
        if self._is_whole:
            return Distribution(table, self.edges, summed)
        return Distribution(table, self.edges, lambda z: self._nz(z) + summed(z) - self._plain(z))

    def _spline(self, values: Array) -> Callable[[Array], Array]:
        """Zero beyond the rows."""
        spline, (low, high) = akima(Curve(self._z, values)), self._z[[0, -1]]
        return lambda z: spline(np.clip(z, low, high)) * ((z >= low) & (z <= high))


def _on_shared_rows(table: Curve, z: Array, modes: Array) -> tuple[Array, Array, Array]:
    """The rows of both, and the modes and the n(z) on them."""
    slack = _SAME_Z * np.diff(z).min()
    below, above = z[z < table.z[0] - slack], z[z > table.z[-1] + slack]
    rows = np.concatenate([below, table.z, above])
    padded, start = np.zeros((len(modes), len(rows))), np.abs(rows - z[0]).argmin()
    padded[:, start : start + len(z)] = modes
    return rows, padded, np.pad(table.values / table.values.max(), (len(below), len(above)))
