"""Masked fields, their noise, and the names of the spectra between them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..common import COMPACT_FROM, Array, InputError, digest
from .off_grid.base import OffGrid

NOISES = ("noise", "coupled_noise", "noise_variance", "variance_of_mean")

Pair = tuple[str, str]
Signal = Mapping[Pair, Array]
"""Spectra at `geometry.ells`: (n_ell,) for E modes alone, or (components, components, n_ell)."""


@dataclass(frozen=True, eq=False)
class Field:
    """A spin-0 or spin-2 field seen through a mask, with its noise.

    Args:
        mask: Weights of any normalization, in the shape of the geometry.
        spin: 0 or 2.
        noise: N_ℓ, as a number or an array at `geometry.ells`.
        coupled_noise: The pseudo-spectrum of the noise under this mask, likewise. It is the whole
            noise, so it excludes the other two.
        noise_variance: A map of the variance per pixel and component. It adds to `noise`.
        variance_of_mean: σ² / N, for N galaxies of variance σ² each that are spread in proportion
            to the mask. It is the whole noise too.
    """

    mask: Array
    spin: int = 0
    _: KW_ONLY
    noise: float | Array | None = None
    coupled_noise: float | Array | None = None
    noise_variance: Array | None = None
    variance_of_mean: float | None = None

    def __post_init__(self) -> None:
        if self.spin not in (0, 2):
            raise InputError(f"The spin of a field is 0 or 2, not {self.spin}.")
        noises = {name: getattr(self, name) for name in NOISES}
        given = [name for name, value in noises.items() if value is not None]
        if len(given) > 1 and given != ["noise", "noise_variance"]:
            raise InputError(f"Give a field only one of {' and '.join(given)}.")
        for name, value in {"mask": self.mask, **noises}.items():
            if value is not None and not (np.min(value) >= 0 and np.isfinite(np.max(value))):
                raise InputError(f"The {name} of a field must be finite and not negative.")
        if not np.any(self.mask):
            raise InputError("The mask of a field is zero everywhere.")

    @property
    def whole_noise(self) -> Array | None:
        """N_ℓ at all the multipoles that the pixels hold, if `noise` does not tell them."""
        return None

    @property
    def size(self) -> int:
        """The number of components: one, or E and B."""
        return 2 if self.spin else 1

    @cached_property
    def weights(self) -> Array:
        """The mask as a flat array of native doubles; a large one may stay in single precision."""
        is_compact = np.size(self.mask) >= COMPACT_FROM and np.asarray(self.mask).dtype == "f4"
        return np.ascontiguousarray(self.mask, dtype="f4" if is_compact else float).reshape(-1)

    @cached_property
    def mask_digest(self) -> str:
        return digest(self.weights)

    @property
    def has_noise(self) -> bool:
        """Whether any was given, even as 0."""
        return any(getattr(self, name) is not None for name in NOISES)

    @property
    def off_grid(self) -> OffGrid | None:
        """None for a field on the geometry's pixels."""
        return None

    @property
    def is_centred(self) -> bool:
        """Whether it is measured against its own mean: see `estimator.own_mean`."""
        return False


class DeepNoiseField(Field):
    """One whose `noise` goes on beyond lmax, or ends before the pixels do."""

    _whole_noise: Array

    def __init__(self, field: Field, whole_noise: Array) -> None:
        super().__init__(field.mask, field.spin, **{name: getattr(field, name) for name in NOISES})
        vars(self).update(_whole_noise=whole_noise)

    @property
    def whole_noise(self) -> Array:
        return self._whole_noise


class OffGridField(Field):
    """One that is not on the geometry's pixels. Its `mask` only stands in for its weights."""

    _off_grid: OffGrid
    _has_noise: bool
    _is_centred: bool

    def __init__(
        self,
        off_grid: OffGrid,
        spin: int,
        *,
        has_noise: bool = True,
        is_centred: bool = False,
    ) -> None:
        super().__init__(off_grid.mask.stand_in, spin)
        vars(self).update(_off_grid=off_grid, _has_noise=has_noise, _is_centred=is_centred)

    @property
    def is_centred(self) -> bool:
        return self._is_centred

    @property
    def has_noise(self) -> bool:
        return self._has_noise

    @property
    def off_grid(self) -> OffGrid:
        return self._off_grid


class Spectrum(NamedTuple):
    """The bandpowers of one spectrum.

    Attributes:
        a: The name of the first field.
        b: The name of the second.
        component: A letter for each: 0 for spin 0, E or B for spin 2; such as "00" or "EB".
        bands: The indices of the bands that are wanted; None means all.
    """

    a: str
    b: str
    component: str
    bands: tuple[int, ...] | None = None

    @property
    def pair(self) -> Pair:
        return self.a, self.b

    @property
    def label(self) -> str:
        return f"{self.a} × {self.b} {self.component}"

    def kept(self, n_bands: int) -> Array:
        return np.arange(n_bands) if self.bands is None else np.array(self.bands, dtype=int)


class Window(NamedTuple):
    """Bandpowers are `weights @ C(ells)`."""

    ells: Array
    weights: Array


def pairs_of(spectra: Sequence[Spectrum]) -> list[Pair]:
    """The distinct pairs of fields, in the order in which they first appear."""
    return list(dict.fromkeys(spectrum.pair for spectrum in spectra))


def components(spin_a: int, spin_b: int) -> list[str]:
    """The components of a cross-spectrum, in the order of vec(C)."""
    return [x + y for x in ("EB" if spin_a else "0") for y in ("EB" if spin_b else "0")]


def list_spectra(
    spins: Mapping[str, int], pairs: Sequence[Pair] | None = None, *, b_modes: bool = False
) -> list[Spectrum]:
    """The distinct spectra, in the order of the likelihood. A field's BE with itself is its EB.

    Args:
        spins: Each field's spin, by name, such as `workspace.spins`.
        pairs: The pairs of names that are wanted; by default all.
        b_modes: Whether to list 0B, EB, BE and BB too.
    """
    return [
        Spectrum(a, b, component)
        for a, b in (combinations_with_replacement(spins, 2) if pairs is None else pairs)
        for component in components(spins[a], spins[b])
        if (b_modes or "B" not in component) and (a != b or component != "BE")
    ]


def variance_of(spectrum: Array) -> float:
    """Of a field on the sphere, from its C_ℓ at ℓ = 0, 1, …."""
    return float((2 * np.arange(len(spectrum)) + 1) @ spectrum / (4 * np.pi))


def with_b_modes(ee: Array, bb: Array) -> Array:
    """The signal of two spin-2 fields that conserve parity."""
    return np.array([[ee, 0 * ee], [0 * bb, bb]])


def with_length(signal: Signal, n_ell: int) -> dict[Pair, Array]:
    """Cut at so many multipoles, or continued to them with zeros."""
    found = {}
    for pair, values in signal.items():
        found[pair] = np.zeros((*np.shape(values)[:-1], n_ell))
        found[pair][..., : np.shape(values)[-1]] = np.asarray(values)[..., :n_ell]
    return found


def signal_matrix(signal: Signal, fields: Mapping[str, Field], pair: Pair, ells: Array) -> Array:
    """C^ab as (components of a, components of b, n_ell), zero below ℓ = 2 for spin 2."""
    a, b = pair
    if pair not in signal:
        if (b, a) not in signal:
            raise InputError(f"The signal lacks the pair {pair}. Give zeros if it has none.")
        return signal_matrix(signal, fields, (b, a), ells).transpose(1, 0, 2)
    given = np.asarray(signal[pair], dtype=float)
    matrix = np.zeros((fields[a].size, fields[b].size, len(ells)))
    if given.shape not in (ells.shape, matrix.shape) or not np.all(np.isfinite(given)):
        raise InputError(
            f"The signal of {pair} must be finite and of shape {ells.shape} or {matrix.shape}; "
            f"its shape is {given.shape}."
        )
    matrix[(0, 0) if given.ndim == 1 else ...] = given
    return matrix * (ells >= max(fields[a].spin, fields[b].spin))
