"""From a cosmology's tables and the nuisance parameters to angular spectra."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from ..common import Array
from ..covariance.non_gaussian.tables import Kernel, Sightlines
from .kernels import angular_factor, linear_bias, radial_kernels
from .limber import Limber, RadialKernels, Row
from .non_limber import NonLimber
from .sightline import Moved, Quadrature, Sightline
from .tables import Grid, Tables
from .tracers import Tracer, nuisance_defaults

_NEARBY = tuple(np.geomspace(2e-6, 1e-2, 60))  # further edges in z


class Projection:
    """The spectra of `pairs` at the multipoles `grid.ell`.

    Attributes:
        rows: The E modes of all pairs and then, with `b_modes`, the B modes of those of shear.
    """

    def __init__(
        self,
        tracers: Mapping[str, Tracer],
        pairs: Sequence[tuple[str, str]],
        grid: Grid,
        ia_pivot: float,
        *,
        non_limber: float | None = None,
        b_modes: bool = False,
    ) -> None:
        """`non_limber` is the multipole up to which linear theory is exact."""
        self.cache_key = tracers, pairs, grid, ia_pivot, non_limber, b_modes
        self.grid, self._ia_pivot, self._n_pairs = grid, ia_pivot, len(pairs)
        self.rows: list[Row] = [(a, b, "E") for a, b in pairs]
        self.rows += [
            (a, b, "B") for a, b in pairs if b_modes and tracers[a].spin * tracers[b].spin
        ]
        self._tracers = [t for t in tracers.values() if any(t.name in pair for pair in pairs)]
        self._defaults = nuisance_defaults(self._tracers)
        self._own_alignments = [f"{t.name}_A_IA" for t in self._tracers if t.is_aligned]
        shots = ((row, f"{a}_shot") for row, (a, b) in enumerate(pairs) if a == b)
        self._shots = {row: name for row, name in shots if name in self._defaults}
        self._planes = tuple(t.z_source for t in self._tracers if not t.nz)
        self._path = lru_cache(maxsize=2)(
            lambda moved: Quadrature.resolving(moved, grid, self._planes)
        )
        self._limber, self._beyond = Limber(tracers, self.rows, grid), None
        if non_limber is not None or any(tracer.rsd for tracer in self._tracers):
            self._beyond = NonLimber(self._tracers, pairs, grid, non_limber)

    def spectra(self, tables: Tables, params: Mapping[str, float]) -> Array:
        """(n_rows, n_ell). Nuisance parameters that `params` lacks take their defaults."""
        values, beyond = self._values(params), self._beyond
        moved, kernels_on = Moved.all(self._tracers, values), partial(self._kernels, values)
        sight = Sightline(self._path(moved), tables, self.grid)
        spectra, linear = self._limber(sight, kernels_on(sight), beyond.nodes if beyond else None)
        if beyond:
            e_modes = slice(self._n_pairs)
            spectra[e_modes] += beyond.correction(tables, moved, kernels_on, linear[e_modes])
        for row, name in self._shots.items():
            if values[name]:
                spectra[row] += values[name]
        return spectra

    def sightlines(self, tables: Tables, params: Mapping[str, float]) -> Sightlines:
        """The linear kernels, for the non-Gaussian terms. Those weigh the first few Mpc far more
        than C_ℓ does."""
        values = self._values(params)
        path = Quadrature.resolving(
            Moved.all(self._tracers, values), self.grid, self._planes + _NEARBY
        )
        sight = Sightline(path, tables, self.grid)
        radial = self._kernels(values, sight)

        def kernel(tracer: Tracer, kind: str) -> Kernel:
            bias = linear_bias(tracer, path.z, values) if kind == "counts" else 0.0
            return Kernel(radial[tracer.name][kind], angular_factor(tracer, kind), bias)

        kernels = {
            t.name: [kernel(t, kind) for kind in ("counts", "lensing") if kind in radial[t.name]]
            for t in self._tracers
        }
        return Sightlines(sight.distance, path.weights / sight.hubble, kernels)

    def _values(self, params: Mapping[str, float]) -> dict[str, float]:
        shared = dict.fromkeys(self._own_alignments, params.get("A_IA", 0.0))
        return {**self._defaults, **shared, **params}

    def _kernels(self, values: Mapping[str, float], sight: Sightline) -> RadialKernels:
        return {t.name: radial_kernels(t, sight, values, self._ia_pivot) for t in self._tracers}
