"""The curved sky, in HEALPix RING order."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import ducc0
import numpy as np

from ...common import Array, InputError
from ...parallel.workers import thread_count
from ..bands import Bands
from ..spill import Spill
from .base import LOW_MODES, Binning, Geometry, Kernels
from .jacobi import iterated
from .mask_spectra import MaskSpectra, all_sums_over_m, resized, start_of, sums_over_m
from .pixel_window import healpix_window
from .rings import Rings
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
        self._set_pixels(nside, Rings.healpix(nside))

    def _set_pixels(self, nside: int, rings: Rings) -> None:
        self.nside, self.unaliased, self._rings = nside, 2 * nside, rings
        self.shape, self.pixel_area = (rings.n_pixels,), float(rings.areas.max())

    def _set_multipoles(self, spectra: MaskSpectra, iterations: int) -> None:
        self._spectra, self.mask_iterations = spectra, iterations
        self.lmax, self.ells = spectra.lmax, np.arange(spectra.lmax + 1)
        for name in ("_ell_of_mode", "is_real"):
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
    def _ell_of_mode(self) -> Array:
        return np.concatenate([self.ells[m:] for m in self.ells])

    @cached_property
    def is_real(self) -> Array:
        return np.arange(len(self._ell_of_mode)) <= self.lmax

    def analysis(self, maps: Array, spin: int) -> Array:
        return self._rings.analysis(maps, spin, self.lmax)

    def low_modes(self, maps: Array, spin: int, lmax: int) -> Array:
        return self._rings.sparse_analysis(maps, spin, lmax).astype(complex, copy=False)

    def truncated(self, coefficients: Array) -> Array:
        return resized(coefficients, self.lmax)

    def synthesis(self, coefficients: Array, spin: int) -> Array:
        return self._rings.synthesis(coefficients, spin, self.lmax)

    def pixels_at(self, places: Array) -> Array:
        """The pixel of each (θ, φ), or −1 where there is none."""
        return ducc0.healpix.Healpix_Base(self.nside, "RING").ang2pix(places, thread_count())

    def places_of(self, pixels: Array) -> Array:
        """The (θ, φ) of their centres."""
        return self._rings.places_of(pixels)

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
            binning.modes.append(start_of(m, self.lmax) + ell[column])
            binning.weights.append(np.where(m, 2, 1) / (2 * ell[column] + 1) / len(ell))
        return binning

    def measuring(self, bands: Bands) -> Callable[[Iterable[Array]], Array]:
        short = self.up_to(int(bands.edges[-1]) - 1)
        if not self._rings.is_compact:
            binning = short.binning(bands)
            return lambda rows: binning.spectra(list(map(short.truncated, rows)))

        def spectra(rows: Iterable[Array]) -> Array:
            spill = Spill()
            kept = [spill(short.truncated(row).astype("c8")) for row in rows]
            means = short.band_means(bands) / (2 * short.ells + 1)
            return all_sums_over_m(kept, short.lmax) @ means.T

        return spectra

    def band_means(self, bands: Bands) -> Array:
        inside = bands.index(self.ells) == np.arange(len(bands))[:, None]
        return inside / np.diff(bands.edges)[:, None]

    def mask_transform(self, mask: Array) -> Array:
        return self._iterated(
            self._rings.sparse_analysis(mask[None], 0, self._spectra.exact_depth)[0]
        )

    def transform_from(self, other: Geometry, transform: Array) -> Array | None:
        sums = other.modes_in(transform, self._spectra.depth)
        kind = transform.dtype if self._rings.is_compact else complex
        return None if sums is None else self._iterated(np.require(sums, kind, "O"))

    def modes_in(self, transform: Array, lmax: int) -> Array | None:
        depth = self._spectra.exact_depth
        if self.mask_iterations or lmax > depth:
            return None
        return resized(transform[: (depth + 1) * (depth + 2) // 2], lmax)

    def _iterated(self, sums: Array) -> Array:
        return iterated(sums[None], self._rings, self.lmax, self.mask_iterations)[0]

    def correlations(
        self, masks: Sequence[Any], pairs: Sequence[tuple[int, int]], overlaps: Callable[[], Array]
    ) -> list[Array]:
        powers = sums_over_m(masks, pairs, self._spectra.depth)
        return self._spectra.correlations(powers, pairs, overlaps)

    def footprint_power(self, maps: Iterable[Array], area: float) -> tuple[Array, Array, Array]:
        lmax = min(int(max(_OUTLINE / np.sqrt(area), 256)), 3 * self.nside - 1)
        rows = [self.low_modes(values[None], 0, lmax)[0] for values in maps]
        ells, power = np.arange(lmax + 1), all_sums_over_m(rows, lmax)
        modes = (2 * ells + 1) / (4 * np.pi)
        return ells, modes, power / modes

    def kernels(self, bands: Bands) -> Kernels:
        return SphereKernels(self.lmax, bands, *self._spectra.quadrature)

    def pixel_window(self, spin: int) -> Array:
        return healpix_window(self.nside, self.lmax, spin)

    @property
    def work(self) -> float:
        return int(self._rings.sizes.sum()) * (8e-9 + 1e-11 * self.lmax)

    def whole(self) -> Geometry:
        return self if self.lmax >= 3 * self.nside - 1 else self.up_to(3 * self.nside - 1)

    def pixel_sums(self, reach: float) -> Geometry:
        # By the addition theorem, these take the plain pixel sums of the masks up to ℓ + ℓ'.
        # No shortcut here: ending at 3 nside moves the windows of galaxy counts by 0.4 σ.
        return self._with(MaskSpectra(self.lmax, self.lmax + int(min(reach, self.lmax))), 0)

    def for_covariance(self, bands: Bands) -> Geometry:
        lmax, nside, top = self.lmax, self.nside, min(int(bands.edges[-1]), self.lmax)
        depth = int(_COVARIANCE_DEPTH * nside) if nside > _EXACT_COVARIANCE else 2 * lmax
        if depth >= 2 * top:
            return self._with(MaskSpectra(lmax, min(depth, max(2 * top, LOW_MODES)), top=top), 0)
        n_modes = round(4 * np.pi / np.mean(self.areas))
        return self._with(MaskSpectra(lmax, depth, n_modes), 0)

    def reduced(self, lmax: int, top: int | None = None) -> Geometry | None:
        if lmax > self.lmax or (2 * lmax + 1) * (4 * lmax + 1) > self._rings.sizes.sum():
            return None
        from .gauss_legendre import GaussLegendre

        return GaussLegendre(lmax, top)
