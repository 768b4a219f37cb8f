"""The modes of a real FFT of a rectangle: their lengths, angles and rings."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...common import Array
from ..bands import Bands

_NODE_STEP = 0.01  # in ln ℓ; linear interpolation of a power law is then good to 4e-5


class FourierPlane:
    """Arrays on the half plane (ny, nx // 2 + 1)."""

    def __init__(self, shape: tuple[int, ...], pixel_size: tuple[float, float]) -> None:
        self.shape = ny, nx = shape
        ky = 2 * np.pi * np.fft.fftfreq(ny, pixel_size[0])[:, None]
        kx = 2 * np.pi * np.fft.rfftfreq(nx, pixel_size[1])
        self.ell = np.hypot(kx, ky)
        row, column = np.indices(self.ell.shape)
        self.multiplicity = np.where((column == 0) | (2 * column == nx), 1.0, 2.0)
        # A Nyquist mode has two directions. It gets its axis, which keeps the maps real.
        self._angle = np.arctan2(ky, kx)
        self._angle[2 * row == ny] = np.pi / 2
        self._angle[2 * column == nx] = 0
        lowest, highest = self.ell[self.ell > 0].min(), self.ell.max()
        count = int(np.log(highest / lowest) / _NODE_STEP) + 2
        self.nodes: Array = np.append(0, np.geomspace(lowest, highest, count))
        """The multipoles between which spectra are interpolated linearly."""

    def harmonic(self, order: int) -> list[Array]:
        """cos(order φ) and, unless it vanishes, sin(order φ)."""
        angle = order * self._angle
        return [np.cos(angle), np.sin(angle)] if order else [np.cos(angle)]

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """From the nodes to each point of the half plane."""
        ell = self.ell.ravel()
        lower = np.minimum(np.searchsorted(self.nodes, ell, side="right"), len(self.nodes) - 1) - 1
        upper_share = (ell - self.nodes[lower]) / np.diff(self.nodes)[lower]
        entries = np.column_stack([1 - upper_share, upper_share]).ravel()
        columns = np.column_stack([lower, lower + 1]).ravel()
        return sparse.csr_array(
            (entries, columns, 2 * np.arange(ell.size + 1)), shape=(ell.size, len(self.nodes))
        )

    def ring_sums(self, rings: Bands) -> sparse.csr_array:
        """Sums an even function, given on the half plane, over each whole ring."""
        ring = rings.index(self.ell.ravel())
        inside = np.flatnonzero(ring >= 0)
        entries = (self.multiplicity.ravel()[inside], (ring[inside], inside))
        return sparse.csr_array(entries, shape=(len(rings), ring.size))

    def ring_means(self, rings: Bands) -> Array:
        """Averages a spectrum, given at the nodes, over each ring; zero for an empty one."""
        sums = self.ring_sums(rings)
        return (sums @ self.interpolation).toarray() / np.maximum(sums.sum(axis=1), 1)[:, None]
