"""Files of harmonic coefficients, as CMB-lensing maps are released."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common import Array
from ...covariance.geometry.mask_spectra import lmax_of
from ..files import Source


@dataclass(frozen=True, eq=False)
class Harmonics:
    values: Array
    """In healpy's order, with all m up to ℓ."""
    frame: str | None = None
    convention = None


def is_harmonic_table(names: Sequence[str]) -> bool:
    """As healpy writes one."""
    lowered = [name.lower() for name in names]
    return len(names) >= 3 and lowered[0].startswith("index") and lowered[1:3] == ["real", "imag"]


def from_table(source: Source, data: Any, frame: str | None) -> Harmonics:
    """Its rows may come in any order, and be missing. The index is ℓ² + ℓ + m + 1."""
    index = data.field(0).astype(np.int64) - 1
    ell = np.sqrt(np.maximum(index, 0)).astype(np.int64)
    m, lmax = index - ell * (ell + 1), int(ell.max())
    if m.min() < 0:
        raise source.error("has an index that is not ℓ² + ℓ + m + 1 with m ≥ 0. Use hp.write_alm.")
    values = np.zeros((lmax + 1) * (lmax + 2) // 2, complex)
    values[m * (2 * lmax + 1 - m) // 2 + ell] = data.field(1) + 1j * data.field(2)
    return Harmonics(values, frame)


def from_array(source: Source, values: Array) -> Harmonics:
    lmax = lmax_of(values)
    if values.shape != ((lmax + 1) * (lmax + 2) // 2,):
        raise source.error("is complex, but no single set of a_ℓm in healpy's order. Save it so.")
    return Harmonics(values.astype(complex))
