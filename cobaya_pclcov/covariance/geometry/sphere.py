"""The curved sky, in HEALPix RING order."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import ducc0
import numpy as np

from ...common import Array, InputError
from ...parallel.compiled import compiled
from ...parallel.workers import thread_count
from ..bands import Bands
from . import wigner
from .base import Binning, Geometry, Kernels
from .pixel_window import healpix_window
from .sphere_kernels import SphereKernels, quadrature

_OUTLINE = 300  # times 1/√area: the multipole beyond which an edge has under 1% of the power


class Sphere(Geometry):
    """HEALPix maps in RING order, with spectra at every ℓ from 0 to `lmax`.

    Args:
        nside: The resolution.
        lmax: The highest multipole of the transforms; by default 3 nside − 1.
        mask_iterations: Jacobi iterations in the transforms of masks. Maps get none.
    """

    def __init__(self, nside: int, *, lmax: int | None = None, mask_iterations: int = 3) -> None:
        lmax = 3 * nside - 1 if lmax is None else lmax
        if not 2 <= lmax < 4 * nside:
            raise InputError(
                f"lmax: {lmax} does not suit nside {nside}. Choose it between 2 and "
                f"{4 * nside - 1}, or raise nside."
            )
        rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        self._set_up(nside, lmax, mask_iterations, rings, np.pi / (3 * nside**2))

    def _set_up(
        self, nside: int, lmax: int, iterations: int, rings: dict[str, Any], pixel_area: float
    ) -> None:
        self.nside, self.lmax, self.mask_iterations = nside, lmax, iterations
        self._rings, self.pixel_area = rings, pixel_area
        self.ells = np.arange(lmax + 1)
        self.shape = (int(rings["nphi"].sum()),)

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "sphere", self.nside, self.lmax, self.mask_iterations

    @cached_property
    def _starts(self) -> Array:
        """Mode (ℓ, m) is stored at _starts[m] + ℓ."""
        return self.ells * (2 * self.lmax + 1 - self.ells) // 2

    @cached_property
    def _ell_of_mode(self) -> Array:
        return np.concatenate([self.ells[m:] for m in self.ells])

    @cached_property
    def is_real(self) -> Array:
        return np.arange(len(self._ell_of_mode)) <= self.lmax

    def analysis(self, maps: Array, spin: int) -> Array:
        return self._analysis(maps, spin, self.lmax, self._rings)

    def _analysis(self, maps: Array, spin: int, lmax: int, rings: dict[str, Any]) -> Array:
        return ducc0.sht.adjoint_synthesis(
            map=maps,
            spin=spin,
            lmax=lmax,
            ringfactor=np.full(len(rings["theta"]), self.pixel_area),
            nthreads=thread_count(),
            **rings,
        )

    def _sparse_analysis(self, values: Array, lmax: int) -> Array:
        """Of one map, without its empty rings."""
        filled = np.logical_or.reduceat(values != 0, self._rings["ringstart"].astype(int))
        rings = {name: column[filled] for name, column in self._rings.items()}
        return self._analysis(values[None], 0, lmax, rings)

    def synthesis(self, coefficients: Array, spin: int) -> Array:
        only_e = bool(spin) and not coefficients[1].any()
        return ducc0.sht.synthesis(
            alm=coefficients[:1] if only_e else coefficients,
            mode="GRAD_ONLY" if only_e else "STANDARD",
            spin=spin,
            lmax=self.lmax,
            nthreads=thread_count(),
            **self._rings,
        )

    def per_mode(self, spectra: Array) -> Array:
        return spectra.take(self._ell_of_mode, axis=-1)

    def effective_ells(self, bands: Bands) -> Array:
        if np.any(bands.edges % 1):
            raise InputError("bandpowers: on the curved sky the edges must be whole numbers.")
        if bands.edges[-1] > self.lmax + 1:
            raise InputError(
                f"bandpowers: the last edge, {bands.edges[-1]:g}, lies beyond lmax + 1 = "
                f"{self.lmax + 1}. Drop the last bands, or raise nside or lmax."
            )
        return (bands.edges[:-1] + bands.edges[1:] - 1) / 2

    def binning(self, bands: Bands) -> Binning:
        binning = Binning([], [])
        for low, high in pairwise(bands.edges.astype(int)):
            ell = np.arange(low, high)
            m, column = np.nonzero(np.arange(high)[:, None] <= ell)
            binning.modes.append(self._starts[m] + ell[column])
            binning.weights.append(np.where(m, 2, 1) / (2 * ell[column] + 1) / len(ell))
        return binning

    def band_means(self, bands: Bands) -> Array:
        inside = bands.index(self.ells) == np.arange(len(bands))[:, None]
        return inside / np.diff(bands.edges)[:, None]

    def mask_transform(self, mask: Array) -> Array:
        coefficients = self._sparse_analysis(mask, self.lmax)
        for _ in range(self.mask_iterations):
            residual = self.synthesis(coefficients, 0)
            coefficients += self.analysis(np.subtract(mask, residual, out=residual), 0)
        return coefficients[0]

    def correlations(self, masks: Sequence[Array], pairs: Sequence[tuple[int, int]]) -> list[Array]:
        mu, _ = quadrature(self.lmax)
        powers = np.zeros((len(pairs), self.lmax + 1))
        for (first, second), power in zip(pairs, powers, strict=True):
            compiled(_sum_over_m)(masks[first], masks[second], power)
        return [wigner.series("00", mu, power / (4 * np.pi)) for power in powers]

    def footprint_power(self, maps: Iterable[Array], area: float) -> tuple[Array, Array, Array]:
        lmax = min(int(max(_OUTLINE / np.sqrt(area), 256)), 3 * self.nside - 1)
        rows, ells = (
            [self._sparse_analysis(values, lmax)[0] for values in maps],
            np.arange(lmax + 1),
        )
        power = np.zeros((len(rows), len(rows), lmax + 1))
        for i, j in combinations_with_replacement(range(len(rows)), 2):
            compiled(_sum_over_m)(rows[i], rows[j], power[i, j])
            power[j, i] = power[i, j]
        modes = (2 * ells + 1) / (4 * np.pi)
        return ells, modes, power / modes

    def kernels(self, bands: Bands) -> Kernels:
        return SphereKernels(self.lmax, bands)

    def pixel_window(self, spin: int) -> Array:
        return healpix_window(self.nside, self.lmax, spin)

    def unaliased(self) -> Geometry:
        # By the addition theorem, that takes the plain pixel sums of the masks up to 2 lmax.
        wide = object.__new__(Sphere)
        wide._set_up(self.nside, 2 * self.lmax, 0, self._rings, self.pixel_area)
        return wide

    def reduced(self, lmax: int) -> tuple[Geometry, Callable[[Array], Array]] | None:
        small = _GaussLegendre(lmax)
        if small.n_pixels > self.n_pixels or lmax > self.lmax:
            return None

        def resample(mask: Array) -> Array:
            # Multipoles up to lmax couple only through those of the mask up to 2 lmax.
            coefficients = self._analysis(mask[None], 0, 2 * lmax, self._rings)
            values = ducc0.sht.synthesis(
                alm=coefficients, spin=0, lmax=2 * lmax, nthreads=thread_count(), **small._rings
            )
            return values[0] * small.quadrature_weights

        return small, resample


def _sum_over_m(first: Array, second: Array, power: Array) -> None:
    """Add Σ_m a_ℓm b_ℓm* to `power`: the paper's P_ℓ."""
    start = 0
    for m in range(len(power)):
        row, weight = power[m:], 2.0 if m else 1.0
        a, b = first[start : start + len(row)], second[start : start + len(row)]
        for i in range(len(row)):
            row[i] += weight * (a[i].real * b[i].real + a[i].imag * b[i].imag)
        start += len(row)


class _GaussLegendre(Sphere):
    """A grid that integrates a mask and two harmonics up to `lmax` exactly.

    The masks carry the quadrature weights, so that pixels count as having unit area.
    """

    def __init__(self, lmax: int) -> None:
        n_theta, n_phi = 2 * lmax + 1, ducc0.fft.good_size(4 * lmax + 1, True)
        self.quadrature_weights = np.repeat(ducc0.misc.GL_weights(n_theta, n_phi), n_phi)
        rings = {
            "theta": ducc0.misc.GL_thetas(n_theta),
            "nphi": np.full(n_theta, n_phi, dtype=np.uint64),
            "phi0": np.zeros(n_theta),
            "ringstart": np.arange(n_theta, dtype=np.uint64) * np.uint64(n_phi),
        }
        self._set_up(0, lmax, 0, rings, pixel_area=1.0)
