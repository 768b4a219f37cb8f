"""Fields on one geometry with one set of bands, and all that follows from their masks alone."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from ..common import Array, InputError, digest
from ..parallel.workers import Workers
from .bands import Bands
from .estimator.coupling import Coupling, channels
from .fields import NOISES, Field, Pair, Signal, Spectrum, Window, components, signal_matrix
from .geometry.base import Binning, Geometry, Kernels, Keyed
from .noise import Noise
from .products import Product
from .shared_noise import SharedNoise, Sharing
from .spill import OnDisk, Spill

_MAX_CONDITION = 1e3  # bands that a mask resolves give 1 to 30; the number then rises steeply


class Workspace:
    """Transforms each distinct mask and mask product once, and remembers the couplings.

    Args:
        geometry: The sky on which all the masks lie.
        fields: By name. Spectra and maps refer to these names.
        bands: The bandpowers of every spectrum.
        shared_noise: For pairs of fields of one spin, the cross-spectrum of their noise: a number,
            or an array at `geometry.ells`.
        workers: Who shares the work; by default the cores of this process.

    Attributes:
        effective_ells: The multipole that stands for each band.
    """

    def __init__(
        self,
        geometry: Geometry,
        fields: Mapping[str, Field],
        bands: Bands,
        *,
        shared_noise: Mapping[Pair, Sharing] | None = None,
        workers: Workers | None = None,
    ) -> None:
        for name, field in fields.items():
            if np.shape(field.mask) != geometry.shape:
                raise InputError(
                    f"The mask of '{name}' has the shape {np.shape(field.mask)}, but the "
                    f"geometry has {geometry.shape}."
                )
        self.geometry, self.fields, self.bands = geometry, dict(fields), bands
        self.workers = workers or Workers()
        self.effective_ells = geometry.effective_ells(bands)
        self.products, self._squares = geometry.products(), dict[str, Product]()
        for field in fields.values():
            key, off_grid = field.mask_digest, field.off_grid
            self.products.add(key, field.weights, off_grid.mask if off_grid else None)
            self.products.masks.add(key)
            if key not in self._squares:
                # A mask of zeros and ones is its own square.
                self._squares[key] = (key,) if self.products.is_binary(key) else (key, key)
        self.noise = {
            name: Noise.of(field, geometry, self.products, self.product(name, name))
            for name, field in fields.items()
        }
        self.shared = SharedNoise.of(self, shared_noise or {})
        self._couplings: dict[tuple[object, ...], Coupling] = {}
        self._transforms: dict[Product, Array | OnDisk] = {}
        self._correlations: dict[tuple[Product, ...], Array] = {}

    @property
    def spins(self) -> dict[str, int]:
        """Each field's spin, by name."""
        return {name: field.spin for name, field in self.fields.items()}

    @property
    def has_noise_beyond(self) -> bool:
        """Whether any coloured noise goes on beyond the geometry's multipoles."""
        return any(noise.beyond.any() for noise in self.noise.values()) or self.shared.goes_beyond

    @property
    def precise(self) -> "Workspace":
        """The workspace whose kernels turn spectra into pseudo-spectra."""
        return self

    @cached_property
    def key(self) -> str:
        """A digest of the geometry, the bands and the fields. Simulation sets store it."""
        geometry, fields = self.geometry, []
        for name, f in self.fields.items():
            weights = geometry.for_keys(f.weights)
            mask = f.mask_digest if weights is f.weights else digest(weights)
            variance = None if f.noise_variance is None else geometry.for_keys(f.noise_variance)
            parts = [name, mask, f.spin, f.noise, f.coupled_noise, variance]
            if f.variance_of_mean is not None:
                parts.append(f.variance_of_mean)
            if f.off_grid:
                parts.append(f.off_grid.key)
            fields.append(parts)
        return digest(geometry.key, self.bands.edges, fields + self.shared.of_maps_key)

    @cached_property
    def refinements(self) -> list[tuple[object, ...]]:
        """What else the estimator of each field allows for, beyond all that is in the `key`."""
        found: list[tuple[object, ...]] = []
        for name, field in self.fields.items():
            noise = self.noise[name]
            if field.is_centred:
                found.append((name, "own mean"))
            if not field.spin and (others := self.shared.with_other_randoms(name)):
                found.append((name, "shared noise", others))
            if noise.coloured.any() or noise.beyond.any():
                found.append((name, "coloured noise", noise.coloured, noise.beyond, noise.scale))
        return found

    @property
    def cache_key(self) -> tuple[object, ...]:
        fields = [
            [
                name,
                f.mask_digest,
                f.spin,
                [getattr(f, n) for n in NOISES],
                f.off_grid and f.off_grid.key,
            ]
            for name, f in self.fields.items()
        ]
        shared = self.shared.of_maps_key, self.shared.of_rows_key
        return fields, self.bands.edges, self.geometry, self.refinements, shared

    @cached_property
    def kernels(self) -> Kernels:
        return self.geometry.kernels(self.bands)

    @cached_property
    def binning(self) -> Binning:
        return self.geometry.binning(self.bands)

    @cached_property
    def band_means(self) -> Array:
        return self.geometry.band_means(self.bands)

    def moment(self, *names: str) -> float:
        """The mean over all pixels of the product of these fields' masks."""
        return self.products.mean(tuple(sorted(self.fields[name].mask_digest for name in names)))

    def component_index(self, spectrum: Spectrum) -> int:
        """The place of a spectrum's component in vec(C)."""
        known = components(self.fields[spectrum.a].spin, self.fields[spectrum.b].spin)
        if spectrum.component not in known:
            raise InputError(f"There is no {spectrum.label}: these fields have {known}.")
        return known.index(spectrum.component)

    def signal(self, signal: Signal, a: str, b: str) -> Array:
        """C^ab, (components of a, components of b, n_ell)."""
        return signal_matrix(signal, self.fields, (a, b), self.geometry.ells)

    def isotropic(self, signal: Signal, a: str, b: str) -> Array:
        """C^ab plus the coloured noise: all that is not white per pixel."""
        coloured = (self.unit(a) * noise.coloured for noise in self.noises(a, b))
        return sum(coloured, self.signal(signal, a, b))

    def noises(self, a: str, b: str) -> Sequence[Noise]:
        """Those that add up to the noise of a field, or to that which two share."""
        return [self.noise[a]] if a == b else self.shared.noises.get((a, b), [])

    def noise_level(self, a: str, b: str) -> float:
        """Their white parts, averaged with the weight w_a w_b."""
        return sum(noise.level for noise in self.noises(a, b))

    def unit(self, name: str) -> Array:
        """Unit power in each component of a field, (components, components, n_ell)."""
        field = self.fields[name]
        return np.eye(field.size)[:, :, None] * (self.geometry.ells >= field.spin)

    def coupling(self, a: str, b: str, *, as_scalars: bool = False) -> Coupling:
        """The coupling of two fields: its `matrix` and its `windows`.

        Args:
            a: The name of a field.
            b: That of another, or the same.
            as_scalars: Whether to treat E and B as unrelated spin-0 fields.

        Raises:
            InputError: If their masks cannot resolve the bands.
        """
        xi = self.mask_correlation(a, b)
        spins = self.fields[a].spin, self.fields[b].spin
        key = (xi.key, sum(spins), as_scalars)
        if key not in self._couplings:
            coupling = Coupling(self.kernels, xi, channels(*spins, as_scalars=as_scalars))
            self._couplings[key] = self._checked(coupling, a, b)
        return self._couplings[key]

    def window(self, spectrum: Spectrum, *, own_component: bool = False) -> Window:
        """A spectrum's response to the E-mode spectrum of its pair, or to its own component."""
        return self.window_from(spectrum, self.component_index(spectrum) if own_component else 0)

    def window_from(self, spectrum: Spectrum, source: int) -> Window:
        """Its response to the component that has this place in vec(C)."""
        weights = self._response(*spectrum.pair).window(self.component_index(spectrum), source)
        return Window(self.geometry.ells, weights[spectrum.kept(len(weights))])

    def _response(self, a: str, b: str) -> Coupling:
        """The coupling whose windows are those of this workspace."""
        return self.coupling(a, b)

    def _checked(self, coupling: Coupling, a: str, b: str) -> Coupling:
        if not self.moment(a, b):
            raise InputError(f"The masks of '{a}' and '{b}' do not overlap. Leave this pair out.")
        if self.bands.edges[1] <= max(self.fields[a].spin, self.fields[b].spin):
            raise InputError(
                f"bandpowers: the band {self.bands.describe(0)} holds no mode of a spin-2 field. "
                "Start at ℓ = 2."
            )
        if not coupling.condition < _MAX_CONDITION:
            narrowest = self.bands.describe(int(np.diff(self.bands.edges).argmin()))
            raise InputError(
                f"bandpowers: the bands are too narrow for the masks of '{a}' and '{b}' to "
                f"decouple (condition number {coupling.condition:.1e}; the narrowest band is "
                f"{narrowest}). Widen the bands: ℓ is resolved only to about 180° over the extent "
                "of the area that the masks share."
            )
        return coupling

    def product(self, a: str, b: str) -> Product:
        """w_a w_b."""
        first, second = sorted(self.fields[name].mask_digest for name in (a, b))
        return self._squares[first] if first == second else (first, second)

    def white_noise(self, a: str, b: str | None = None) -> Array:
        """A map of w² times the variance of a pixel's noise, times its area; or of the same for
        what two fields share."""
        first, *others = (
            np.multiply(self.products.map(noise.product), noise.scale, dtype=float)
            for noise in self.noises(a, b or a)
        )
        return sum(others, first)

    def mask_pair(self, a: str, b: str) -> tuple[Product, Product]:
        return (self.fields[a].mask_digest,), (self.fields[b].mask_digest,)

    def mask_self_pairs(self, a: str, b: str) -> float:
        return self.products.self_pairs(self.fields[a].mask_digest, self.fields[b].mask_digest)

    def mask_correlation(self, a: str, b: str) -> Keyed:
        return self.correlation(*self.mask_pair(a, b))

    def correlation(self, first: Product, second: Product) -> Keyed:
        """ξ of two products."""
        key = tuple(sorted((first, second)))
        if key not in self._correlations:
            self.prepare([(first, second)])
        return Keyed(key, self._correlations[key])

    def prepare(self, pairs: Iterable[tuple[Product, Product]]) -> None:
        """Compute many correlations in one pass, with the transforms shared among the workers."""
        wanted = sorted({(min(pair), max(pair)) for pair in pairs} - set(self._correlations))
        if wanted and self.products.sources:
            off_pixels = partial(self.geometry.correlations_off_pixels, self.products, wanted)
            self._correlations.update(self.workers.once(off_pixels).items())
            wanted = [pair for pair in wanted if pair not in self._correlations]
        if not wanted:
            return
        products = sorted({product for pair in wanted for product in pair})

        def correlate() -> list[Array]:
            indices = [(products.index(first), products.index(second)) for first, second in wanted]
            rows, overlaps = (
                [transforms[p] for p in products],
                partial(self.products.overlaps, products),
            )
            return self.geometry.correlations(rows, indices, overlaps)

        missing = self.workers.once(lambda: [p for p in products if p not in self._transforms])
        found = self.workers.collect(self._transform, missing, Spill())
        transforms = self._transforms | dict(zip(missing, found, strict=False))
        self._correlations.update(zip(wanted, self.workers.once(correlate), strict=True))
        # A plain mask may serve again, as its own square. The others are too large to keep.
        self._transforms = {p: t for p, t in transforms.items() if len(p) == 1}

    def prepare_couplings(self, pairs: Iterable[Pair]) -> None:
        self.prepare(self.mask_pair(*pair) for pair in pairs)

    def prepare_windows(self, pairs: Iterable[Pair]) -> None:
        self.prepare_couplings(pairs)

    def _transform(self, product: Product) -> Array:
        return self.geometry.mask_transform(self.products.map(product))
