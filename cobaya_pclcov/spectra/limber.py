"""Limber integrals for all pairs at once, as a matrix product with one table of P(k, z)."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import Array
from ..covariance.non_gaussian.tables import Kernel, Sightlines
from ..numerics import gauss_points
from .tables import Grid, RejectedPoint, Tables
from .tracers import Curve, Tracer

_IA_NORMALIZATION = 5e-14 * 2.77536627e11  # C₁ ρ_crit
_KINK = (1 - 3**-0.5) ** 2 / 2  # what two Gauss points miss of a ramp that starts at one of them
_BEYOND_REACH = 0.01  # the share of C_ℓ that may come from extrapolated power
_NEARBY = tuple(np.geomspace(2e-6, 1e-2, 60))  # further edges in z
_SHIFT_ROOM = 0.5  # how far up the grid lets an n(z) be shifted


def limber_grid(tracers: Collection[Tracer], ell_max: float) -> Grid:
    z_max = max(t.reach + _SHIFT_ROOM * bool(t.nz) for t in tracers)
    return Grid.covering(z_max, ell_max)


def wavenumber_reach(tracer: Tracer, ell: float) -> float:
    """The k, in 1/Mpc, below which nearly all of a tracer's C_ℓ arises.

    A rough universe serves, with P ∝ 1/k², for which C_ℓ ∝ ∫ dχ kernel².
    """
    z = np.expm1(np.linspace(0, np.log1p(min(tracer.reach, 20)), 2000))[1:]
    hubble = np.sqrt(0.3 * (1 + z) ** 3 + 0.7) / 4300
    chi = np.cumsum(np.diff(z, prepend=0) / hubble)
    nz = tracer.nz(z) if tracer.nz else 1.0 * (z == z[-1])
    kernel = nz * hubble
    if tracer.type != "density":
        sources = (nz * np.gradient(z))[::-1]
        kernel = chi * (np.cumsum(sources)[::-1] - chi * np.cumsum(sources / chi[::-1])[::-1])
    share = np.cumsum(kernel**2 * np.gradient(chi))
    return float(ell / chi[np.searchsorted(share, _BEYOND_REACH * share[-1])])


def convergence_factor(ell: Array) -> Array:
    return ell * (ell + 1) / (ell + 0.5) ** 2


def shear_factor(ell: Array) -> Array:
    return np.sqrt(np.abs((ell + 2) * (ell + 1) * ell * (ell - 1))) / (ell + 0.5) ** 2


def nuisance_defaults(tracers: Collection[Tracer]) -> dict[str, float]:
    """The nuisance parameters of these tracers, at the values that their options imply."""
    defaults = {name: value for tracer in tracers for name, value in tracer.nuisance.items()}
    aligned = any(tracer.is_aligned for tracer in tracers)
    return defaults | ({"A_IA": 0.0, "eta_IA": 0.0} if aligned else {})


class _Path(NamedTuple):
    """Points along the line of sight that resolve every n(z) at its present shift."""

    z: Array
    weights: Array
    from_nodes: sparse.csr_array
    to_nodes: sparse.csr_array
    distributions: dict[str, Array]


class Projection:
    """The E-mode spectra of `pairs` at the multipoles `grid.ell`."""

    def __init__(
        self,
        tracers: Mapping[str, Tracer],
        pairs: Sequence[tuple[str, str]],
        grid: Grid,
        ia_pivot: float,
    ) -> None:
        self.pairs = list(pairs)
        self._tracers = [t for t in tracers.values() if any(t.name in pair for pair in pairs)]
        self._ia_pivot = ia_pivot
        self.grid = grid
        self._defaults = nuisance_defaults(self._tracers)
        self._factors: dict[Callable[[Array], Array], Array] = {
            f: f(grid.ell) for f in (np.ones_like, convergence_factor, shear_factor)
        }
        self._path = lru_cache(maxsize=2)(self._make_path)

    def spectra(self, tables: Tables, params: Mapping[str, float]) -> Array:
        """(n_pairs, n_ell). Nuisance parameters that `params` lacks take their defaults."""
        sight, terms = self._kernels(tables, params, self._path)
        path = sight.path
        measure = path.weights / (sight.hubble * sight.chi**2)
        products = [
            (index, first * second, self._factors[f] * self._factors[g])
            for index, (a, b) in enumerate(self.pairs)
            for first, f, _ in terms[a]
            for second, g, _ in terms[b]
        ]
        indices, kernels, factors = zip(*products, strict=True)
        at_nodes = path.to_nodes @ (np.array(kernels) * measure).T
        integrals = at_nodes.T @ tables.power[: self.grid.n_z, : self.grid.n_ell]
        starts = [indices.index(index) for index in range(len(self.pairs))]
        return np.add.reduceat(integrals * factors, starts)

    def sightlines(self, tables: Tables, params: Mapping[str, float]) -> Sightlines:
        """For the non-Gaussian terms, which weigh the first few Mpc far more than C_ℓ does."""
        sight, kernels = self._kernels(tables, params, partial(self._make_path, extra=_NEARBY))
        return Sightlines(sight.chi, sight.path.weights / sight.hubble, kernels)

    def _kernels(
        self, tables: Tables, params: Mapping[str, float], path: Callable[..., _Path]
    ) -> tuple["_Sightline", dict[str, list[Kernel]]]:
        values = {name: params.get(name, default) for name, default in self._defaults.items()}
        shifts = tuple(values.get(f"{t.name}_dz", 0.0) for t in self._tracers)
        sight = _Sightline(path(shifts), tables, self.grid.n_z)
        return sight, {t.name: list(self._terms(t, sight, values)) for t in self._tracers}

    def _terms(
        self, tracer: Tracer, sight: "_Sightline", values: Mapping[str, float]
    ) -> Iterator[Kernel]:
        z = sight.path.z
        if tracer.type == "cmb_lensing":
            source = (self.grid.z_interpolation(np.array([tracer.z_source])) @ sight.nodes)[0, 0]
            yield Kernel(sight.strength * np.maximum(1 - sight.chi / source, 0), convergence_factor)
            return
        nz = sight.path.distributions[tracer.name]

        def profile(given: float | Curve | None, key: str) -> Array | float:
            return values[f"{tracer.name}_{key}"] * (given(z) if isinstance(given, Curve) else 1)

        if tracer.type == "density":
            bias = profile(tracer.bias, "bias")
            yield Kernel(bias * nz * sight.hubble, bias=bias)
            response = 5 * profile(tracer.magnification, "magnification") - 2
            if np.any(response):
                yield Kernel(sight.lensing(response * nz), convergence_factor)
            return
        kernel = sight.lensing(nz)
        if values["A_IA"]:
            alignment = values["A_IA"] * ((1 + z) / (1 + self._ia_pivot)) ** values["eta_IA"]
            kernel -= (
                alignment * _IA_NORMALIZATION * sight.omegam / sight.growth * nz * sight.hubble
            )
        factor = shear_factor if tracer.spin else convergence_factor
        yield Kernel((1 + values[f"{tracer.name}_m"]) * kernel, factor)

    def _make_path(self, shifts: tuple[float, ...], extra: Sequence[float] = ()) -> _Path:
        shifted = list(zip(self._tracers, shifts, strict=True))
        own = np.concatenate([t.nz.edges + dz if t.nz else [t.z_source] for t, dz in shifted])
        if own.max() > self.grid.z[-1]:
            raise RejectedPoint(f"an n(z) is shifted up by more than {_SHIFT_ROOM}")
        edges = np.unique(
            np.concatenate([own[own > 0], self.grid.z[self.grid.z < own.max()], extra])
        )
        z, weights = gauss_points(edges)
        distributions = {t.name: t.nz(z - dz) for t, dz in shifted if t.nz}
        for name, nz in distributions.items():
            if not nz @ weights > 0:
                raise RejectedPoint(f"the n(z) of {name} is shifted wholly below z = 0")
            nz /= nz @ weights
        from_nodes = self.grid.z_interpolation(z)
        return _Path(z, weights, from_nodes, from_nodes.T, distributions)


class _Sightline:
    """A cosmology's background at the points of a path."""

    def __init__(self, path: _Path, tables: Tables, n_z: int) -> None:
        self.path, self.omegam = path, tables.summary.omegam
        self.nodes = np.column_stack([tables.chi, tables.hubble, tables.growth])[:n_z]
        self.chi, self.hubble, self.growth = (path.from_nodes @ self.nodes).T
        self.strength = (
            1.5 * tables.summary.omegam * tables.hubble[0] ** 2 * (1 + path.z) * self.chi
        )

    def lensing(self, nz: Array) -> Array:
        """(3/2) Ω_m H₀² (1 + z) χ ∫ dz' n(z') (1 − χ/χ')."""
        sources = (nz * self.path.weights)[::-1]
        behind = np.cumsum(sources)[::-1] - self.chi * np.cumsum(sources / self.chi[::-1])[::-1]
        return self.strength * (
            behind + _KINK * self.path.weights**2 * nz / (self.hubble * self.chi)
        )
