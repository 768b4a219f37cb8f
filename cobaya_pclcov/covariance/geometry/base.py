"""The interface of every kind of sky. Everything else is written against it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ...common import Array
from ...parallel.workers import matrix_product
from ..bands import Bands
from ..products import Product, Products

Kind = Literal["00", "02", "sum", "diff"]
"""The four coupling kernels: Ξ⁰⁰, Ξ⁰⁺, Ξ⁺⁺ + Ξ⁻⁻ and Ξ⁺⁺ − Ξ⁻⁻.

On the plane, "02" and "diff" have the imaginary parts Ξ⁰⁻ and 2 Ξ⁺⁻.
"""

LOW_MODES = 800
"""The multipoles of masks that most probes need."""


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

    def plain_terms(self, xis: Sequence[Keyed], kind: Kind, n_ell: int) -> Array:
        """The `term` of each ξ for spectra of 1; (n, n_bands, n_bands)."""
        one = Keyed(None, self.cells(np.ones(n_ell)))
        return np.array([self.term(xi, kind, one, one) for xi in xis])


@dataclass(frozen=True, eq=False)
class Binning:
    """The modes of each band, and the weight of each in its bandpower."""

    modes: list[Array]
    weights: list[Array]

    def spectra(self, coefficients: Sequence[Array] | Array) -> Array:
        """All binned cross-spectra (n, n, n_bands) of n rows of harmonic coefficients."""
        return self.products(np.array([self.packed(row) for row in coefficients]))

    def only(self, bands: Array) -> "Binning":
        return Binning([self.modes[band] for band in bands], [self.weights[band] for band in bands])

    def packed(self, coefficients: Array) -> Array:
        """The weighted modes of the bands in turn, as real numbers."""
        modes, roots = self._joined
        return (coefficients.take(modes, axis=-1) * roots).view(float)

    def products(self, packed: Array) -> Array:
        """`spectra`, from rows that are `packed`."""
        parts = np.split(packed, 2 * np.cumsum([len(modes) for modes in self.modes])[:-1], axis=1)
        return np.array([matrix_product(part, part.T) for part in parts]).transpose(1, 2, 0)

    @cached_property
    def _joined(self) -> tuple[Array, Array]:
        return np.concatenate(self.modes), np.sqrt(np.concatenate(self.weights))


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
    """In steradians. Where pixels differ, it is the sphere's area over their number."""
    relative_areas: Array | None = None
    """Each pixel's area over `pixel_area`, where they differ."""
    unaliased: float = np.inf
    """The multipole up to which the pixels hold a field without aliasing."""
    mask_depth: int = 0
    """Of a reduced geometry: the highest multipole of its masks."""

    @property
    def n_pixels(self) -> int:
        return int(np.prod(self.shape))

    @property
    def areas(self) -> Array | float:
        """Of the pixels, in steradians."""
        return self.pixel_area * (1 if self.relative_areas is None else self.relative_areas)

    @property
    @abstractmethod
    def key(self) -> tuple[Hashable, ...]:
        """What sets this geometry apart from another. Simulation sets store it."""

    @property
    def cache_key(self) -> tuple[Any, ...]:
        return self.key, self.lmax

    def for_keys(self, values: Array) -> Array:
        """A map as it enters the keys that simulation sets store: a cut-out, on its whole rings."""
        return values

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

    def measuring(self, bands: Bands) -> Callable[[Iterable[Array]], Array]:
        """`Binning.spectra`, for rows of `low_modes` that reach the end of the bands."""
        binning = self.binning(bands)
        return lambda rows: binning.spectra(list(rows))

    @abstractmethod
    def band_means(self, bands: Bands) -> Array:
        """The matrix (n_bands, n_ell) that averages a spectrum over each band."""

    @abstractmethod
    def mask_transform(self, mask: Array) -> Array:
        """The harmonic coefficients of a mask, as `correlations` wants them."""

    @abstractmethod
    def correlations(
        self, masks: Sequence[Any], pairs: Sequence[tuple[int, int]], overlaps: Callable[[], Array]
    ) -> list[Array]:
        """ξ for each pair of indices into a list of mask transforms. Those that have one axis are
        only read by slices. `overlaps` gives the mean over pixels of each mask times each other."""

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

    @property
    def work(self) -> float:
        """Roughly, the seconds that one core takes for the transform of one map."""
        return 2.5e-8 * self.n_pixels

    def products(self) -> Products:
        """An empty store of this sky's masks."""
        return Products(self.n_pixels, self.relative_areas)

    def correlations_off_pixels(
        self, products: Products, pairs: Sequence[tuple[Product, Product]]
    ) -> dict[tuple[Product, Product], Array]:
        """ξ for those pairs of products that are not a matter of these pixels alone."""
        return {}

    def product_modes(self, products: Products, product: Product, lmax: int) -> Array:
        """The `low_modes` of a product."""
        return self.low_modes(products.map(product)[None], 0, lmax)

    def whole(self) -> "Geometry":
        """The same pixels, with all the multipoles that they can hold."""
        return self

    def pixel_sums(self, reach: float) -> "Geometry":
        """The geometry whose kernels are the sums over this one's pixels, for the windows of bands
        below `reach`."""
        return self

    def for_covariance(self, bands: Bands) -> "Geometry":
        """The same, well enough for the `term`s of these bands."""
        return self

    def reduced(self, lmax: int, top: int | None = None) -> "Geometry | None":
        """A cheaper geometry that ends at `lmax`, in which masks from `resampled` couple those
        multipoles to the ones up to `top` exactly as they do here. None if there is none."""
        return None

    def transform_from(self, other: "Geometry", transform: Array) -> Array | None:
        """A `mask_transform`, from that of a geometry with the same pixels, if that is cheaper."""
        return None

    def modes_in(self, transform: Array, lmax: int) -> Array | None:
        """A mask's `low_modes` (n_modes,) up to just `lmax`, if its `mask_transform` holds them."""
        return None

    def through_pixels(
        self, skies: Array, change: Callable[[int, Array], None], low: int, high: int
    ) -> Array:
        """The `analysis` of each `synthesis`, after a `change` in place that is told its index.
        `skies` are (n, components, n_modes). Only `low` ≤ ℓ < `high` need be right."""
        found, spin = np.empty_like(skies), 2 * (skies.shape[1] - 1)
        for index, sky in enumerate(skies):
            change(index, maps := self._passing_synthesis(sky, spin))
            found[index] = self.analysis_below(maps, spin, high - 1)
        return found

    def _passing_synthesis(self, coefficients: Array, spin: int) -> Array:
        """The maps need last only until this thread's next synthesis."""
        return self.synthesis(coefficients, spin)

    def for_batches(self, spins: Sequence[int], n_fields: float) -> "Geometry":
        """The same, with `through_pixels` in single precision if that pays for so many fields."""
        return self

    def analysis_below(self, maps: Array, spin: int, lmax: int) -> Array:
        """`analysis`, in which the modes beyond `lmax` may be left at zero."""
        return self.analysis(maps, spin)

    def low_modes(self, maps: Array, spin: int, lmax: int) -> Array:
        """`analysis`, up to `lmax` at least."""
        return self.analysis(maps, spin)

    def truncated(self, coefficients: Array) -> Array:
        """This geometry's modes, from the `low_modes` of the one that it was reduced from."""
        return coefficients

    def resampled(self, coefficients: Array) -> Array:
        """A mask, from its `low_modes` up to the `mask_depth` of this reduced geometry."""
        raise NotImplementedError("This geometry is no reduced one.")
