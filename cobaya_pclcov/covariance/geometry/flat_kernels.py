"""The coupling coefficients of the plane (the paper's Ξ̄), by FFT instead of double sums.

Every kernel is W(l − k) exp(in(φ_k − φ_l)) with n = 0, 2 or 4. By the convolution theorem, its sum
over l in ring r and k in ring r' is Σ_x ξ(x) u_r(x) u_r'(x), where u_r is the transform of the
ring times cos nφ or sin nφ. Each u is even or odd in both axes, so one quadrant of it is kept.
"""

from itertools import pairwise

import numpy as np
from scipy import fft

from ...common import Array
from ...parallel.workers import thread_count
from ..bands import Bands
from ..memo import Memo
from .base import Kernels, Keyed, Kind
from .fourier_plane import FourierPlane

_ORDER = {"00": 0, "02": 2, "sum": 0, "diff": 4}
_RING_RATIO = 1.3  # bands are cut into rings at most this wide, over which a spectrum is constant


class FlatKernels(Kernels):
    def __init__(self, plane: FourierPlane, bands: Bands) -> None:
        self._plane = plane
        self._rings = _cut_into_rings(bands, lowest=plane.nodes[1])
        self._ring_sums = plane.ring_sums(self._rings)
        self._ring_means = plane.ring_means(self._rings)
        self._counts = self._ring_sums.sum(axis=1)
        band = bands.index(self._rings.edges[:-1])
        self._centres = (bands.edges[band] + bands.edges[band + 1]) / 2
        self._members = (band == np.arange(len(bands))[:, None]).astype(float)
        self._mean = self._members / (self._members @ self._counts)[:, None]
        # Where each pixel lies in the quadrant, and the sign that an odd function has there.
        axes = [np.arange(n) for n in plane.shape]
        y, x = (np.minimum(axis, len(axis) - axis) for axis in axes)
        self._quadrant = np.s_[: y.max() + 1, : x.max() + 1]
        self._fold = (y[:, None] * (x.max() + 1) + x).ravel()
        self._sign = np.outer(*(np.sign(len(axis) - 2 * axis) for axis in axes)).ravel()
        self._transforms: dict[int, list[Array]] = {}
        self._memo = Memo(megabytes=200)

    def per_band(self, xi: Keyed, kind: Kind) -> Array:
        per_ring = self._responses(xi, _ORDER[kind])[:, : len(self._rings)]
        return self._mean @ per_ring @ self._members.T

    def per_ell(self, xi: Keyed, kind: Kind) -> Array:
        return self._mean @ self._responses(xi, _ORDER[kind])[:, len(self._rings) :]

    def cells(self, spectra: Array, *, as_paper: bool = False) -> Array:
        if as_paper:  # constant over each band, at the value of its centre
            at_centres = lambda row: np.interp(self._centres, self._plane.nodes, row)  # noqa: E731
            return np.apply_along_axis(at_centres, -1, spectra)
        return spectra @ self._ring_means.T

    def band_average(self, cells: Array) -> Array:
        return cells @ (self._mean * self._counts).T

    def couple(self, xi: Keyed, kind: Kind, spectrum: Array) -> Array:
        per_node = self._responses(xi, _ORDER[kind])[:, len(self._rings) :]
        return per_node @ spectrum / np.maximum(self._counts, 1)

    def term(self, xi: Keyed, kind: Kind, f: Keyed, g: Keyed) -> Array:
        def ring_sums() -> Array:
            folded = np.bincount(self._fold, xi.values.ravel())
            return np.sum([(u * folded) @ u.T for u in self._ring_transforms(order)], axis=0)

        order = _ORDER[kind]
        sums = self._memo.get(("rings", xi.key, order), ring_sums)
        return (self._mean * f.values) @ sums @ (self._mean * g.values).T

    def _ring_transforms(self, order: int) -> list[Array]:
        """u_r(x) in the quadrant, (n_rings, n_points), for the cosine and the sine."""
        if order not in self._transforms:
            ring = self._rings.index(self._plane.ell)
            self._transforms[order] = [
                np.array([self._to_pixels(factor * (ring == r)) for r in range(len(self._rings))])
                for factor in self._plane.harmonic(order)
            ]
        return self._transforms[order]

    def _to_pixels(self, modes: Array) -> Array:
        pixels = fft.irfft2(modes, self._plane.shape, norm="ortho", workers=thread_count())
        return pixels[self._quadrant].ravel()

    def _responses(self, xi: Keyed, order: int) -> Array:
        """The kernel summed over l in each ring, and over k in each ring or about each node."""

        def compute() -> Array:
            factors = self._plane.harmonic(order)
            phase = (factors[0] + 1j * factors[1]).ravel() if order else 1
            to_nodes = self._plane.interpolation.T.multiply(
                self._plane.multiplicity.ravel()
            ).tocsr()
            signed = [xi.values.ravel(), xi.values.ravel() * self._sign]
            rows = []
            for transforms in zip(*self._ring_transforms(order), strict=True):
                parts = [
                    self._to_modes(u.take(self._fold) * weight)
                    for u, weight in zip(transforms, signed, strict=False)
                ]
                response = phase * (parts[0] - 1j * parts[1]) if order else parts[0]
                rows.append(np.append(self._ring_sums @ response, to_nodes @ response))
            return np.array(rows)

        return self._memo.get(("responses", xi.key, order), compute)

    def _to_modes(self, pixels: Array) -> Array:
        modes = fft.rfft2(pixels.reshape(self._plane.shape), norm="ortho", workers=thread_count())
        return modes.real.ravel()


def _cut_into_rings(bands: Bands, lowest: float) -> Bands:
    edges = [bands.edges[0]]
    for low, high in pairwise(bands.edges):
        start = max(low, min(lowest, high / 2))
        count = int(np.ceil(np.log(high / start) / np.log(_RING_RATIO)))
        edges.extend([*np.geomspace(start, high, count + 1)[1:-1], high])
    return Bands(edges)
