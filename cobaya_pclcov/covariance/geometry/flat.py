"""The flat sky: a periodic rectangle of pixels."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse, special

from ...common import Array, InputError
from ...parallel.workers import thread_count
from ..bands import Bands
from .base import Binning, Geometry, Kernels
from .flat_kernels import FlatKernels
from .fourier_plane import FourierPlane

_CELLS = 200  # along each side, to outline a footprint


class Flat(Geometry):
    """A periodic rectangle of pixels.

    Q is positive along east–west and U along north-east–south-west, as in NaMaster's flat sky; both
    are opposite to HEALPix's.

    Args:
        shape: (ny, nx).
        pixel_size: (dy, dx) in radians. dy is positive when rows run north and dx when columns run
            east, like CDELT2 and CDELT1.
        lmax: Where bands must end; by default just below the Nyquist frequency.
    """

    def __init__(
        self, shape: tuple[int, int], pixel_size: tuple[float, float], *, lmax: int | None = None
    ) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.pixel_size = (float(pixel_size[0]), float(pixel_size[1]))
        self.pixel_area = abs(self.pixel_size[0] * self.pixel_size[1])
        highest = int(np.pi / max(map(abs, self.pixel_size)) * (1 + 1e-12)) - 1
        self.lmax = highest if lmax is None else lmax
        if self.lmax > highest:
            raise InputError(
                f"lmax: {lmax} lies beyond the Nyquist frequency of these pixels. "
                f"Choose at most {highest}."
            )
        self._plane = plane = FourierPlane(self.shape, self.pixel_size)
        self.ells = plane.nodes
        # The half plane of a real FFT holds some modes twice; `_kept` lists each once.
        row, column = np.indices(plane.ell.shape)
        paired = plane.multiplicity == 1
        twin = (-row % self.shape[0] * plane.ell.shape[1] + column).ravel()
        index = np.arange(plane.ell.size)
        self._kept = index[~paired.ravel() | (index <= twin)]
        self._mirrored = index[paired.ravel() & (index > twin)]
        self._twins = twin[self._mirrored]
        self._is_real = (paired.ravel() & (index == twin))[self._kept]
        self._ell = plane.ell.ravel()[self._kept]
        self._cos, self._sin = (factor.ravel()[self._kept] for factor in plane.harmonic(2))
        self._norm = np.sqrt(self.pixel_area / self.n_pixels)

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "flat", self.shape, tuple(f"{size:.9e}" for size in self.pixel_size)

    @property
    def is_real(self) -> Array:
        return self._is_real

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        return self._plane.interpolation[self._kept]

    def analysis(self, maps: Array, spin: int) -> Array:
        planes = fft.rfft2(maps.reshape(-1, *self.shape), workers=thread_count())
        modes = planes.reshape(len(maps), -1).take(self._kept, axis=1)
        modes *= self._norm
        return self._rotate(modes, -1) if spin else modes

    def synthesis(self, coefficients: Array, spin: int) -> Array:
        planes = np.empty((len(coefficients), self._plane.ell.size), complex)
        planes[:, self._kept] = self._rotate(coefficients, 1) if spin else coefficients
        planes[:, self._mirrored] = planes[:, self._twins].conj()
        planes = planes.reshape(-1, *self._plane.ell.shape)
        maps = fft.irfft2(planes, self.shape, workers=thread_count())
        maps /= self._norm
        return maps.reshape(len(maps), -1)

    def _rotate(self, pair: Array, sign: int) -> Array:
        """Q + iU = (E + iB) exp(2iφ), with φ counted from east towards north."""
        cos, sin = self._cos, sign * self._sin
        return np.array([cos * pair[0] - sin * pair[1], sin * pair[0] + cos * pair[1]])

    def per_mode(self, spectra: Array) -> Array:
        rows = spectra.reshape(-1, len(self.ells))
        return np.ascontiguousarray((self._interpolation @ rows.T).T).reshape(
            *spectra.shape[:-1], -1
        )

    def effective_ells(self, bands: Bands) -> Array:
        if bands.edges[-1] > self.lmax + 1:
            raise InputError(
                f"bandpowers: the last edge, {bands.edges[-1]:g}, lies beyond lmax + 1 = "
                f"{self.lmax + 1}. Drop the last bands, or use smaller pixels."
            )
        counts = np.bincount(bands.index(self._ell) + 1, minlength=len(bands) + 1)[1:]
        if not counts.all():
            raise InputError(
                f"bandpowers: the band {bands.describe(int(counts.argmin()))} holds no Fourier "
                f"mode of this field, whose lowest is ℓ = {self.ells[1]:.0f}. Widen the bands "
                "or raise lmin."
            )
        return (bands.edges[:-1] + bands.edges[1:]) / 2

    def binning(self, bands: Bands) -> Binning:
        band = bands.index(self._ell)
        modes = [np.flatnonzero(band == index) for index in range(len(bands))]
        counts = [np.where(self._is_real[index], 1.0, 2.0) for index in modes]
        return Binning(modes, [count / count.sum() for count in counts])

    def band_means(self, bands: Bands) -> Array:
        return self._plane.ring_means(bands)

    def mask_transform(self, mask: Array) -> Array:
        return fft.rfft2(mask.reshape(self.shape), norm="forward", workers=thread_count())

    def correlations(
        self,
        masks: Sequence[Array],
        pairs: Sequence[tuple[int, int]],
        overlaps: Callable[[], Array],
    ) -> list[Array]:
        powers = ((masks[i] * masks[j].conj()).real for i, j in pairs)
        return [fft.irfft2(p, self.shape, norm="forward", workers=thread_count()) for p in powers]

    def footprint_power(self, maps: Iterable[Array], area: float) -> tuple[Array, Array, Array]:
        # The modes of the box are too few for this. So: the pairs of coarse cells at each
        # separation, without wrapping round, and their Hankel transform.
        factors = [-(-n // _CELLS) for n in self.shape]
        starts = [np.arange(0, n, factor) for n, factor in zip(self.shape, factors, strict=True)]
        padded, sizes = [2 * len(s) for s in starts], np.abs(self.pixel_size) * factors
        cells = (
            np.add.reduceat(np.add.reduceat(m.reshape(self.shape), starts[0]), starts[1], axis=1)
            for m in maps
        )
        modes = [fft.rfft2(values * self.pixel_area, padded) for values in cells]
        y, x = (np.fft.fftfreq(n, 1 / n) * size for n, size in zip(padded, sizes, strict=True))
        separation, step = np.hypot(y[:, None], x).ravel(), sizes.min() / 8
        ring = np.rint(separation / step).astype(int)
        spacing = 0.5 / separation.max()
        # Closer at first, where the linear spectrum of nearby matter has its peak.
        index = np.arange(int(min(np.pi / sizes.max() / spacing, 4000)) + 30) + 0.5
        ells, widths = spacing * index**2 / (index + 30), spacing * (1 - (30 / (index + 30)) ** 2)
        bessel = special.j0(np.outer(step * np.arange(ring.max() + 1), ells))
        pairs = [
            [np.bincount(ring, fft.irfft2(a * b.conj(), padded).ravel()) for b in modes]
            for a in modes
        ]
        # The sphere's k is (L + ½) / χ.
        return ells - 0.5, ells * widths / (2 * np.pi), np.array(pairs) @ bessel

    def kernels(self, bands: Bands) -> Kernels:
        return FlatKernels(self._plane, bands)

    def pixel_window(self, spin: int) -> Array:
        """That of a rectangle, with its square averaged over directions."""
        angle = (np.arange(64) + 0.5) * np.pi / 128
        cycles = self.ells[:, None] / (2 * np.pi)
        dy, dx = self.pixel_size
        window = np.sinc(cycles * dx * np.cos(angle)) * np.sinc(cycles * dy * np.sin(angle))
        return np.sqrt(np.mean(window**2, axis=1))
