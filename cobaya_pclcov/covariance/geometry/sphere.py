"""The curved sky, in HEALPix RING order."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import ducc0
import numpy as np

from ...common import COMPACT_FROM, Array, InputError
from ...parallel.workers import thread_count
from ..bands import Bands
from .base import Binning, Geometry, Kernels
from .mask_spectra import MaskSpectra, resized, sums_over_m
from .pixel_window import healpix_window
from .sphere_kernels import SphereKernels

_EXACT_COVARIANCE = 128  # the highest nside at which the covariance's sums are exact
_COVARIANCE_DEPTH = 1.0  # times nside: beyond that, a covariance needs only the masks' total power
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
        self._set_healpix(nside)
        self._set_multipoles(MaskSpectra(lmax, lmax), mask_iterations)

    def _set_healpix(self, nside: int) -> None:
        rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        self._set_pixels(nside, rings, np.pi / (3 * nside**2))

    def _set_pixels(self, nside: int, rings: dict[str, Any], areas: Array | float) -> None:
        """`areas` are those of one pixel of each ring."""
        self.nside, self.unaliased, self._rings = nside, 2 * nside, rings
        self._ring_areas = np.broadcast_to(areas, rings["theta"].shape).astype(float)
        self.shape, self.pixel_area = (int(rings["nphi"].sum()),), float(np.max(areas))

    def _set_multipoles(self, spectra: MaskSpectra, iterations: int) -> None:
        self._spectra, self.mask_iterations = spectra, iterations
        self.lmax, self.ells = spectra.lmax, np.arange(spectra.lmax + 1)
        for name in ("_starts", "_ell_of_mode", "is_real"):
            vars(self).pop(name, None)

    def _with(self, spectra: MaskSpectra, iterations: int) -> Self:
        """The same pixels, with other multipoles."""
        other = copy(self)
        other._set_multipoles(spectra, iterations)
        return other

    def up_to(self, lmax: int) -> Self:
        """The same pixels, with another `lmax`."""
        return self._with(MaskSpectra(lmax, lmax), self.mask_iterations)

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "sphere", self.nside, self.lmax, self.mask_iterations

    @property
    def cache_key(self) -> tuple[Any, ...]:
        return self.key, self._spectra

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
        return self._analysis(maps, spin, self.lmax, slice(None))

    def _analysis(self, maps: Array, spin: int, lmax: int, chosen: Array | slice) -> Array:
        """Of some of the rings."""
        rings = {name: column[chosen] for name, column in self._rings.items()}
        return ducc0.sht.adjoint_synthesis(
            map=maps,
            spin=spin,
            lmax=lmax,
            ringfactor=self._ring_areas[chosen],
            theta_interpol=self._interpolates(rings, lmax),
            nthreads=thread_count(),
            **rings,
        )

    def low_modes(self, maps: Array, spin: int, lmax: int) -> Array:
        return self._sparse_analysis(maps, spin, lmax).astype(complex, copy=False)

    def truncated(self, coefficients: Array) -> Array:
        return resized(coefficients, self.lmax)

    def _sparse_analysis(self, values: Array, spin: int, lmax: int) -> Array:
        """Without the empty rings."""
        values = values if self.n_pixels >= COMPACT_FROM else np.asarray(values, float)
        starts = self._rings["ringstart"].astype(int)
        filled = np.any([np.logical_or.reduceat(row, starts) for row in values], axis=0)
        filled[0] |= not filled.any()
        return self._analysis(values, spin, lmax, filled)

    def synthesis(self, coefficients: Array, spin: int) -> Array:
        only_e = bool(spin) and not coefficients[1].any()
        return ducc0.sht.synthesis(
            alm=coefficients[:1] if only_e else coefficients,
            mode="GRAD_ONLY" if only_e else "STANDARD",
            spin=spin,
            lmax=self.lmax,
            theta_interpol=self._interpolates(self._rings, self.lmax),
            nthreads=thread_count(),
            **self._rings,
        )

    def _interpolates(self, rings: dict[str, Any], lmax: int) -> bool:
        """Whether to go through fewer, evenly spaced rings. It pays only for the largest maps."""
        return self.n_pixels >= COMPACT_FROM and len(rings["theta"]) > 1.2 * lmax

    def pixels_at(self, places: Array) -> Array:
        """The pixel of each (θ, φ), or −1 where there is none."""
        return ducc0.healpix.Healpix_Base(self.nside, "RING").ang2pix(places, thread_count())

    def places_of(self, pixels: Array) -> Array:
        """The (θ, φ) of their centres."""
        starts, sizes = (self._rings[key].astype(np.int64) for key in ("ringstart", "nphi"))
        ring = np.searchsorted(starts, pixels, side="right") - 1
        phi = self._rings["phi0"][ring] + 2 * np.pi * (pixels - starts[ring]) / sizes[ring]
        return np.column_stack([self._rings["theta"][ring], phi])

    def values_at(self, values: Array, places: Array) -> Array:
        """Those of a map at each (θ, φ); 0 where it has no pixel."""
        pixels = self.pixels_at(places)
        return np.where(pixels >= 0, values[pixels], 0)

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
        coefficients = self._sparse_analysis(mask[None], 0, self._spectra.depth)
        for _ in range(self.mask_iterations):
            residual = self.synthesis(coefficients, 0)
            coefficients += self.analysis(np.subtract(mask, residual, out=residual), 0)
            del residual
        return coefficients[0]

    def correlations(
        self, masks: Sequence[Any], pairs: Sequence[tuple[int, int]], overlaps: Callable[[], Array]
    ) -> list[Array]:
        return self._spectra.correlations(masks, pairs, overlaps)

    def footprint_power(self, maps: Iterable[Array], area: float) -> tuple[Array, Array, Array]:
        lmax = min(int(max(_OUTLINE / np.sqrt(area), 256)), 3 * self.nside - 1)
        rows, ells = (
            [self.low_modes(values[None], 0, lmax)[0] for values in maps],
            np.arange(lmax + 1),
        )
        upper = np.triu_indices(len(rows))
        power = np.zeros((len(rows), len(rows), lmax + 1))
        power[upper] = power[upper[::-1]] = sums_over_m(rows, list(zip(*upper, strict=True)), lmax)
        modes = (2 * ells + 1) / (4 * np.pi)
        return ells, modes, power / modes

    def kernels(self, bands: Bands) -> Kernels:
        return SphereKernels(self.lmax, bands, *self._spectra.quadrature)

    def pixel_window(self, spin: int) -> Array:
        return healpix_window(self.nside, self.lmax, spin)

    @property
    def work(self) -> float:
        return self.n_pixels * (8e-9 + 1e-11 * self.lmax)

    def whole(self) -> Geometry:
        return self if self.lmax >= 3 * self.nside - 1 else self.up_to(3 * self.nside - 1)

    def pixel_sums(self, reach: float | None = None) -> Geometry:
        # By the addition theorem, these take the plain pixel sums of the masks up to ℓ + ℓ'.
        lmax, nside = self.lmax, self.nside
        if reach is None:
            depth = int(_COVARIANCE_DEPTH * nside) if nside > _EXACT_COVARIANCE else 2 * lmax
            n_modes = round(4 * np.pi / np.mean(self.areas))
            spectra = MaskSpectra(lmax, min(depth, 2 * lmax), n_modes)
        else:  # no shortcut here: ending at 3 nside moves the windows of galaxy counts by 0.4 σ
            spectra = MaskSpectra(lmax, lmax + int(min(reach, lmax)))
        return self._with(spectra, 0)

    def reduced(self, lmax: int) -> Geometry | None:
        if lmax > self.lmax or (2 * lmax + 1) * (4 * lmax + 1) > self.n_pixels:
            return None
        return GaussLegendre(lmax)


class GaussLegendre(Sphere):
    """A grid that integrates a mask and two harmonics up to `lmax` exactly.

    The masks carry the quadrature weights, so that pixels count as having unit area.
    """

    def __init__(self, lmax: int) -> None:
        n_theta, n_phi = 2 * lmax + 1, ducc0.fft.good_size(4 * lmax + 1, True)
        self._set_pixels(0, equal_rings(ducc0.misc.GL_thetas(n_theta), n_phi, 0.0), 1.0)
        self._set_multipoles(MaskSpectra(lmax, lmax), 0)

    def resampled(self, coefficients: Array) -> Array:
        # Multipoles up to lmax couple only through those of the mask up to 2 lmax.
        depth, rings = 2 * self.lmax, self._rings
        weights = ducc0.misc.GL_weights(len(rings["theta"]), int(rings["nphi"][0]))
        options = {"spin": 0, "lmax": depth, "ringfactor": weights, "nthreads": thread_count()}
        return ducc0.sht.synthesis(alm=resized(coefficients, depth), **options, **rings)[0]


def equal_rings(theta: Array, n_phi: int, phi0: float) -> dict[str, Array]:
    """As ducc0 describes them."""
    return {
        "theta": theta,
        "nphi": np.full(len(theta), n_phi, dtype=np.uint64),
        "phi0": np.full(len(theta), phi0),
        "ringstart": np.arange(len(theta), dtype=np.uint64) * np.uint64(n_phi),
    }
