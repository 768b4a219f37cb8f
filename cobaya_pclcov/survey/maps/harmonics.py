"""A map from a file of harmonic coefficients."""

import numpy as np

from ...common import Array, log
from ...covariance import Sphere
from ...covariance.geometry.mask_spectra import lmax_of, resized, sums_over_m
from ...covariance.geometry.rotations import rotated
from ...io.files import Source
from ...io.maps.harmonics import Harmonics


def synthesized(
    source: Source,
    stored: Harmonics,
    geometry: Sphere,
    rotation: Array | None,
    fitted: Array | None,
) -> Array:
    """(1, n_pixels), with all the multipoles that the pixels hold. NaN counts as missing."""
    lmax = min(geometry.whole().lmax, lmax_of(stored.values))
    modes = resized(stored.values, lmax)
    is_whole = np.isfinite(power := sums_over_m([modes], [(0, 0)], lmax)[0]) & (power > 0)
    low, high = np.flatnonzero(is_whole)[[0, -1]] if is_whole.any() else (1, 0)
    if high < low or not np.isfinite(power[low:high]).all():
        raise source.error("has coefficients that are not finite, or only zeros. Mend them.")
    if fitted is not None and (low > max(fitted.min(), 2) or high < fitted.max()):
        log.warning(
            source.says(
                f"has power only from ℓ = {low} to {high}, but bands from {fitted.min():g} to "
                f"{fitted.max():g} are fitted. Cut them, or give its filter as `beam`."
            )
        )
    modes = np.where(np.isfinite(modes), modes, 0)[None]
    return geometry.up_to(lmax).synthesis(rotated(modes, rotation), 0)
