"""A map from a file of harmonic coefficients."""

import numpy as np

from ...common import Array, log
from ...covariance import Sphere
from ...covariance.geometry.mask_spectra import lmax_of, resized, sums_over_m
from ...covariance.geometry.rotations import rotated
from ...io.files import Source
from ...io.maps.harmonics import Harmonics


def filled_multipoles(source: Source, modes: Array) -> tuple[int, int]:
    """The first and the last that have power."""
    power = sums_over_m([modes], [(0, 0)], lmax_of(modes))[0]
    filled = np.flatnonzero(np.isfinite(power) & (power > 0))
    if not (len(filled) and np.isfinite(power[filled[0] : filled[-1]]).all()):
        raise source.error("has coefficients that are not finite, or only zeros. Mend them.")
    return int(filled[0]), int(filled[-1])


def synthesized(
    source: Source,
    stored: Harmonics,
    geometry: Sphere,
    rotation: Array | None,
    fitted: Array | None,
) -> Array:
    """(1, n_pixels), up to lmax: what lies beyond could only leak in. NaN counts as missing."""
    lmax = min(geometry.lmax, lmax_of(stored.values))
    modes = resized(stored.values, lmax)
    low, high = filled_multipoles(source, modes)
    if fitted is not None and (low > max(fitted.min(), 2) or high < fitted.max()):
        log.warning(
            source.says(
                f"has power only from ℓ = {low} to {high}, but bands from {fitted.min():g} to "
                f"{fitted.max():g} are fitted. Cut them, or give its filter as `beam`."
            )
        )
    modes = np.where(np.isfinite(modes), modes, 0)[None]
    return geometry.up_to(lmax).synthesis(rotated(modes, rotation), 0)
