"""The spectra of linear theory without Limber's approximation, and with redshift-space distortions.

The rest of the power stays Limber's (Fang et al., arXiv:1911.11947). With ν = ℓ + ½ and F a
kernel times the growth,

    C_ℓ = ∫ d ln χ T_a(χ) T_b(χ) P_lin(ν / χ) / χ,     T(ν / k) = k √(2ν/π) ∫ dχ F(χ) j_ℓ(kχ).

Limber's approximation is T = F. The true T is a convolution of F in ln χ, and so one FFT with a
fixed multiplier: the Mellin transform of j_ℓ, of j_ℓ / x² for lensing, or of −j_ℓ'' for velocities.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from ducc0 import fft

from ..common import Array, InputError
from ..numerics import spline_matrix
from .distributions import Distribution
from .kernels import angular_factor
from .limber import RadialKernels
from .reach import rough_background
from .sightline import Moved, Quadrature, Sightline
from .tables import Grid, Tables
from .tracers import Tracer

_PERIOD, _PADDING = 12.0, 2.0  # in ln χ: the whole grid, and its part beyond the farthest tracer
# Kernels are sums of χ^(_TILT + i frequency). With a lower tilt, the far tail of lensing wraps
# around the grid; with a higher one, the finest modes of a step near z = 0 do.
_TILT = 0.3
_SIZES = 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 16384
_LOST = 3e-5  # the share of a spectrum that may come from finer structure of an n(z) than the grid
_NODE_STEP = 0.1  # in ln ν, at least: the correction is smoother than the spectrum
_THIN = 70.0  # Mpc; the correction of a thinner bin has baryon oscillations, and needs every node
_GUARD = 2  # exact nodes beyond lmax, so that the spline in ℓ does not ring below it
_VELOCITY_LMAX = 1000  # in Limber's approximation, the distortions fall as 1 / ℓ²
_FLAT = 1e-4  # in Ω_k, which comes from a Boltzmann code's distances with some noise


def is_curved(tables: Tables) -> bool:
    return abs(tables.summary.closure - 1) > _FLAT


def require_flat(tables: Tables) -> None:
    if is_curved(tables):
        raise InputError(
            "non_limber: it needs a flat universe, but the distances are those of Ω_k = "
            f"{1 - tables.summary.closure:.2g}. Fix the curvature at 0, also in the `extra_args` "
            "of camb or classy; or remove non_limber and cut the largest scales."
        )


class _RadialGrid(NamedTuple):
    """The grid in ln χ of one cosmology. Its first cells lie within the tracers' reach."""

    edges: Array
    """In z."""
    path: Quadrature
    weights: Array
    """Of T_a T_b, (n_nodes, size)."""


class NonLimber:
    """Exact up to `lmax`, which may be None. Above it, velocities have CCL's Limber formula.

    Attributes:
        nodes: The places in `grid.ell` at which Limber's linear spectra are replaced.
    """

    def __init__(
        self,
        tracers: Sequence[Tracer],
        pairs: Sequence[tuple[str, str]],
        grid: Grid,
        lmax: float | None,
    ) -> None:
        self._tracers, self._grid = tracers, grid
        names = [tracer.name for tracer in tracers]
        self._pairs = np.array([[names.index(name) for name in pair] for pair in pairs]).T
        end = 0 if lmax is None else min(int(sum(grid.ell < lmax)) + 1 + _GUARD, grid.n_ell)
        last = int(sum(grid.ell < _VELOCITY_LMAX)) if any(t.rsd for t in tracers) else 0
        shapes = [nz for tracer in tracers for nz in tracer.shapes]
        step = 0 if any(_depth(nz) < _THIN for nz in shapes) else _NODE_STEP
        self.nodes, spread = _thinned(grid, 0, end, step)
        above, spread_above = _thinned(grid, end, last, 2 * _NODE_STEP)
        self._spread, self._n_exact = np.vstack([spread, spread_above]), len(self.nodes)
        self._ell = grid.ell[np.append(self.nodes, above)]
        self._size = max((_size_for(nz, max(lmax or 0, 50)) for nz in shapes), default=_SIZES[0])
        self._step = _PERIOD / self._size
        self._log_chi = _PADDING - _PERIOD + self._step * (np.arange(self._size) + 0.5)
        # The kernels fade out at the grid's near end, within a megaparsec or so.
        fade = np.sin(np.pi / 2 * np.minimum(self._log_chi - self._log_chi[0], 1)) ** 2
        self._taper = fade * np.exp(-_TILT * self._log_chi)
        power = _TILT + 2j * np.pi / _PERIOD * np.arange(self._size // 2 + 1)
        self._cell_average = np.sinh(power * self._step / 2) / (power * self._step / 2)
        self._multipliers = _exact(self._ell[: self._n_exact, None], power)
        self._limber_velocity = _limber_velocity(self._ell[self._n_exact :, None], power)
        self._lensing = np.array([angular_factor(t, "lensing")(self._ell) for t in tracers])
        self._cells = lru_cache(maxsize=2)(self._make_cells)
        self._path = lru_cache(maxsize=2)(self._make_path)

    def correction(
        self,
        tables: Tables,
        moved: tuple[Moved, ...],
        kernels_on: Callable[[Sightline], RadialKernels],
        limber: Array,
    ) -> Array:
        """What to add to Limber's spectra, (n_pairs, n_ell). `limber` are its linear ones at the
        `nodes`. Limber's formula for velocities ignores curvature."""
        if self._n_exact:
            require_flat(tables)
        sight, n = Sightline(self._path(tables, moved), tables, self._grid), self._n_exact
        kernels, count = kernels_on(sight), len(sight.chi)
        radial = {kind: np.zeros((len(self._tracers), self._size)) for kind in self._multipliers}
        for index, tracer in enumerate(self._tracers):
            for kind in radial.keys() & kernels[tracer.name].keys():
                radial[kind][index, :count] = kernels[tracer.name][kind]
        for rows in radial.values():
            rows[:, :count] *= sight.growth * self._taper[:count]
        modes = {
            kind: fft.r2c(rows, axes=(1,)) / self._cell_average for kind, rows in radial.items()
        }
        weights, (a, b) = self._cells(tables).weights[:, None], self._pairs
        change = np.empty((len(self._ell), len(a)))
        if n:
            seen = self._transfers(modes, kernels)  # [ℓ, tracer, χ]
            change[:n] = ((seen * weights[:n]) @ seen.transpose(0, 2, 1))[:, a, b] - limber.T
        if n < len(change):
            moving = np.flatnonzero([tracer.rsd for tracer in self._tracers])
            extra = self._inverse(self._limber_velocity[:, None] * modes["velocity"][moving])
            weighted = extra * weights[n:]
            half = np.zeros((len(extra), *[len(self._tracers)] * 2))  # [ℓ, velocity of, tracer]
            counts, lensing = self._inverse(np.array([modes["counts"], modes["lensing"]]))
            half[:, moving] = weighted @ counts.T + weighted @ lensing.T * self._lensing.T[n:, None]
            half[:, moving[:, None], moving] += weighted @ extra.transpose(0, 2, 1) / 2
            change[n:] = half[:, a, b] + half[:, b, a]
        return change.T @ self._spread

    def _transfers(self, modes: Mapping[str, Array], kernels: RadialKernels) -> Array:
        total = np.zeros((self._n_exact, len(self._tracers), self._size // 2 + 1), complex)
        for index, tracer in enumerate(self._tracers):
            for kind in (kind for kind in modes if kind in kernels[tracer.name]):
                term = self._multipliers[kind] * modes[kind][index]
                if kind == "lensing":
                    term *= self._lensing[index, : self._n_exact, None]
                total[:, index] += term
        return self._inverse(total)

    def _inverse(self, modes: Array) -> Array:
        return fft.c2r(modes, axes=(2,), lastsize=self._size, forward=False, inorm=2)

    def _make_cells(self, tables: Tables) -> _RadialGrid:
        from scipy.interpolate import CubicSpline

        grid = self._grid
        chi = tables.chi[: grid.n_z]
        centres = chi[-1] * np.exp(self._log_chi)
        inside = centres[self._log_chi < -self._step / 2]
        log_expansion = CubicSpline(chi, np.log1p(grid.z))
        z = np.expm1(log_expansion(inside))
        edges = np.append(0, np.expm1(log_expansion(inside * np.exp(self._step / 2))))
        linear = tables.linear_at(np.log(self._ell + 0.5), -np.log(centres))
        path = Quadrature(z, np.diff(edges), grid.z_interpolation(z), {})
        return _RadialGrid(
            edges, path, linear * (self._step / centres * np.exp(2 * _TILT * self._log_chi))
        )

    def _make_path(self, tables: Tables, moved: tuple[Moved, ...]) -> Quadrature:
        """With each n(z) averaged over the cells, so that none is too narrow or too rough."""
        edges, path, _ = self._cells(tables)
        shares = {m.name: np.diff(m.nz.cumulative(m.origin(edges))) for m in moved}
        averages = {name: share / share.sum() / path.weights for name, share in shares.items()}
        return path._replace(distributions=averages)


def _thinned(grid: Grid, start: int, stop: int, step: float) -> tuple[Array, Array]:
    """Some of a range of the nodes in ℓ, and a spline from those to the rest, (n, n_ell)."""
    chosen = [start] if start < stop else []
    for node in range(start + 1, stop):
        if node == stop - 1 or grid.log_ell[node] - grid.log_ell[chosen[-1]] > step:
            chosen.append(node)
    spread = np.eye(grid.n_ell)[chosen]
    if len(chosen) > 1:
        spread[:, start:stop] = spline_matrix(grid.log_ell[chosen], grid.log_ell[start:stop]).T
    return np.array(chosen, int), spread


def _depth(nz: Distribution) -> float:
    """In Mpc: the σ of a Gaussian in χ that has the same ∫ n²."""
    z, chi, _ = rough_background(nz.edges[-1])
    shares = np.diff(nz.cumulative(z))
    return float(shares.sum() ** 2 / np.sum(shares**2 / np.diff(chi)) / (2 * np.sqrt(np.pi)))


def _size_for(nz: Distribution, lmax: float) -> int:
    """Of a grid that resolves an n(z) up to `lmax`, also at half its width."""
    z, chi, _ = rough_background(nz.edges[-1])
    edges = chi[-1] * np.exp(np.linspace(-_PERIOD / 2, _PERIOD / 2, 2 * _SIZES[-1] + 1))
    # C_ℓ goes as Σ |mode|² P(√(ν² + frequency²) / χ), and P falls about as 1 / k².
    shares = np.diff(nz.cumulative(np.interp(edges, chi, z)))
    frequency = 2 * np.pi / _PERIOD * np.arange(_SIZES[-1] + 1)
    power = np.abs(np.fft.rfft(shares)) ** 2 / (lmax**2 + frequency**2)
    beyond = np.cumsum(power[::-1])[::-1] / power.sum()
    return next((size for size in _SIZES if beyond[size // 4] < _LOST), _SIZES[-1])


def _exact(ell: Array, power: Array) -> dict[str, Array]:
    """T / F for F = χ^power, (n_ell, n_powers), by the kind of kernel."""
    from scipy.special import loggamma

    nu, s = ell + 0.5, power + 1
    gammas = loggamma((ell + s) / 2) - loggamma((3 + ell - s) / 2)
    plain = np.exp(gammas + (s - 1.5) * np.log(2 / nu))
    over_square = plain / ((ell + s - 2) * (ell + 3 - s))
    velocity = -(s - 1) * (s - 2) * over_square
    return {"counts": plain, "lensing": nu**2 * over_square, "velocity": velocity}


def _limber_velocity(ell: Array, power: Array) -> Array:
    """Limber's approximation to j_ℓ and j_ℓ+1 in the recurrence for j_ℓ'' (Chisari et al. 2019)."""
    nu = ell + 0.5
    return (2 * ell + 0.25) / nu**2 - 2 / nu * (1 + 1 / nu) ** (power - 1.5)
