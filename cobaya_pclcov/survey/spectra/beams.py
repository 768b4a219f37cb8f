"""The beam and pixel window that smooth a tracer's signal."""

from typing import Any

import numpy as np

from ...common import Array, InputError
from ...covariance.geometry.base import Geometry
from ...io.files import Source
from ...io.tables.formats import read_spectrum
from ...options.tracers import STORED_BEAM, TracerOptions


def beam(
    options: TracerOptions, spin: int, ells: Array, geometry: Geometry | None, stored: Any
) -> Array:
    """The factor on a tracer's harmonic coefficients. `stored` is its SACC tracer, if any."""
    factor = np.ones(len(ells))
    reach = min(ells[-1], geometry.lmax if geometry else np.inf)
    if isinstance(options.beam, Source):
        factor *= read_spectrum(options.beam, ells, reach)
    elif options.beam == STORED_BEAM:
        if not hasattr(stored, "beam") or np.max(stored.ell) < reach:
            raise options.section.error(
                "beam",
                f"the data hold none for it up to ℓ = {reach:g}. Give a FWHM or a file.",
            )
        factor *= np.interp(ells, np.array(stored.ell, float), np.array(stored.beam, float))
    elif options.beam:
        sigma = np.radians(float(options.beam) / 60) / np.sqrt(8 * np.log(2))
        factor *= np.exp(-np.maximum(ells * (ells + 1) - spin**2, 0) * sigma**2 / 2)
    if options.pixel_window:
        if geometry is None:
            raise InputError(
                f"{options.section.full('pixel_window')}: the pixels are not known. "
                "Give nside, or the masks."
            )
        factor *= np.interp(ells, (whole := geometry.whole()).ells, whole.pixel_window(spin))
    return factor
