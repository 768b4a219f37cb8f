"""The interface that the sphere and the plane share. Everything else is written against it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...common import Array
from ..bands import Bands

Kind = Literal["00", "02", "sum", "diff"]
"""The four coupling kernels: Ξ⁰⁰, Ξ⁰⁺, Ξ⁺⁺ + Ξ⁻⁻ and Ξ⁺⁺ − Ξ⁻⁻.

On the plane, "02" and "diff" have the imaginary parts Ξ⁰⁻ and 2 Ξ⁺⁻.
"""


class Keyed(NamedTuple):
    """An array with a key, under which what is derived from it can be remembered."""

    key: Hashable
    values: Array


class Kernels(ABC):
    """Sums of the kernels Ξ over bands, given the correlation function ξ of two masks.

    Spectra enter the covariance by *cell*: per ℓ on the sphere, per thin ring on the plane.
    """

    @abstractmethod
    def per_band(self, xi: Keyed, kind: Kind) -> Array:
        """Coupled bandpowers per unit power in each band, (n_bands, n_bands)."""

    @abstractmethod
    def per_ell(self, xi: Keyed, kind: Kind) -> Array:
        """Coupled bandpowers per unit power at each ℓ, (n_bands, n_ell)."""

    @abstractmethod
    def cells(self, spectra: Array, *, as_paper: bool = False) -> Array:
        """Spectra (..., n_ell) by cell; `as_paper` samples them as the paper's NKA does."""

    @abstractmethod
    def band_average(self, cells: Array) -> Array:
        """Spectra by cell, averaged over each band."""

    @abstractmethod
    def couple(self, xi: Keyed, kind: Kind, spectrum: Array) -> Array:
        """The pseudo-spectrum, by cell, of a spectrum (n_ell,)."""

    @abstractmethod
    def term(self, xi: Keyed, kind: Kind, f: Keyed, g: Keyed) -> Array:
        """Σ B_q(ℓ) f(ℓ) Re Ξ(ℓ, ℓ') g(ℓ') B_q'(ℓ') for spectra by cell; (n_bands, n_bands)."""


class Binning(NamedTuple):
    """The modes of each band, and the weight of each in its bandpower."""

    modes: list[Array]
    weights: list[Array]

    def spectra(self, coefficients: Sequence[Array] | Array) -> Array:
        """All binned cross-spectra (n, n, n_bands) of n rows of harmonic coefficients."""
        result = np.empty((len(coefficients), len(coefficients), len(self.modes)))
        for band, (modes, weights) in enumerate(zip(self.modes, self.weights, strict=True)):
            rows = np.array([row.take(modes) for row in coefficients])
            rows *= np.sqrt(weights)
            real = rows.view(float)
            result[:, :, band] = real @ real.T
        return result


class Geometry(ABC):
    """A pixelized sky. Maps are (components, n_pixels); coefficients are (components, n_modes).

    Each mode stands for itself and its complex conjugate, unless it is real.
    """

    ells: Array
    """The multipoles at which spectra and windows are given."""
    lmax: int
    """The highest multipole that a band may hold."""
    shape: tuple[int, ...]
    """The shape of a mask."""
    pixel_area: float
    """In steradians."""

    @property
    def n_pixels(self) -> int:
        return int(np.prod(self.shape))

    @property
    @abstractmethod
    def key(self) -> tuple[Hashable, ...]:
        """Everything that sets this geometry apart from another."""

    @property
    @abstractmethod
    def is_real(self) -> Array:
        """Whether each mode is its own conjugate."""

    @abstractmethod
    def analysis(self, maps: Array, spin: int) -> Array:
        """The pixel sum that takes a map, or Q and U, to its coefficients, or E and B."""

    @abstractmethod
    def synthesis(self, coefficients: Array, spin: int) -> Array:
        """The adjoint of `analysis`, without the pixel area."""

    @abstractmethod
    def per_mode(self, spectra: Array) -> Array:
        """Spectra (..., n_ell) at each mode."""

    @abstractmethod
    def effective_ells(self, bands: Bands) -> Array:
        """The multipole that stands for each band. Raises if the bands do not suit this sky."""

    @abstractmethod
    def binning(self, bands: Bands) -> Binning: ...

    @abstractmethod
    def band_means(self, bands: Bands) -> Array:
        """The matrix (n_bands, n_ell) that averages a spectrum over each band."""

    @abstractmethod
    def mask_transform(self, mask: Array) -> Array:
        """The harmonic coefficients of a mask, as `correlations` wants them."""

    @abstractmethod
    def correlations(self, masks: Sequence[Array], pairs: Sequence[tuple[int, int]]) -> list[Array]:
        """ξ for each pair of indices into a list of mask transforms."""

    @abstractmethod
    def footprint_power(self, maps: Iterable[Array], area: float) -> tuple[Array, Array, Array]:
        """The spectra of footprints of at least this `area`, on the scales of their outlines.

        Returns multipoles L, the number of modes that each stands for per steradian, and
        |∫ u exp(iL·x)|² for each pair of maps as (n_maps, n_maps, n_L). No edge is periodic.
        """

    @abstractmethod
    def kernels(self, bands: Bands) -> Kernels: ...

    @abstractmethod
    def pixel_window(self, spin: int) -> Array:
        """The factor (n_ell,) by which averaging over pixels damps a field of this `spin`."""

    def degrees_of_freedom(self, binning: Binning) -> Array:
        """How many real numbers each band holds, per component."""
        return np.array([np.sum(2 - self.is_real[modes]) for modes in binning.modes])

    def unaliased(self) -> "Geometry":
        """The geometry whose kernels equal, to rounding, the sums over this one's pixels."""
        return self

    def reduced(self, lmax: int) -> "tuple[Geometry, Callable[[Array], Array]] | None":
        """A cheaper geometry that ends at `lmax`, and the function that takes a mask there so that
        it couples those multipoles exactly as it does here. None if there is no cheaper one."""
        return None
