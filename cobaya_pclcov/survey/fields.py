"""A tracer as a field on the sky: its noise, and the beam that smooths its signal."""

from typing import Any

import numpy as np

from ..common import Array, InputError
from ..covariance import Field
from ..covariance.geometry.base import Geometry
from ..io.files import Source
from ..io.sacc_reader import SaccFile
from ..io.tables import read_function
from ..options.tracers import TracerOptions
from .sky import Sky


def load_field(
    name: str, spin: int, options: TracerOptions, sky: Sky, sacc: SaccFile | None
) -> Field:
    """Without any noise option, the field has none; `Survey` refuses that where it matters."""
    noise: dict[str, Any] = {}
    geometry = sky.geometry
    for key in ("noise", "coupled_noise"):
        given = getattr(options, key)
        if isinstance(given, Source):
            noise[key] = _spectrum(given, geometry.ells, geometry.lmax)
            if noise[key].min() < 0:
                raise given.error("has negative noise power. Correct it.")
        elif given is not None:
            noise[key] = given
    if source := options.noise_variance:
        noise["noise_variance"] = sky.maps(name, [source], 1, power=2)[0]
        if noise["noise_variance"].min() < 0:
            raise source.error("has negative variances inside the mask. Correct them.")
    if not noise and sacc and "n_ell_coupled" in sacc.tracers[name].metadata:
        stored = np.array(sacc.tracers[name].metadata["n_ell_coupled"], float)
        if stored.size > 1 and (stored.ndim > 1 or len(stored) <= geometry.lmax):
            raise sacc.source.error(f"has too short an n_ell_coupled for {name}. Give its noise.")
        per_ell = np.interp(geometry.ells, np.arange(stored.size), stored.ravel())
        noise["coupled_noise"] = per_ell if stored.size > 1 else stored.item()
    return Field(sky.masks[name], spin, **noise)


def beam(options: TracerOptions, spin: int, ells: Array, geometry: Geometry | None) -> Array:
    """The factor on a tracer's harmonic coefficients, its pixel window included."""
    factor = np.ones(len(ells))
    if isinstance(options.beam, Source):
        factor *= _spectrum(
            options.beam, ells, min(ells[-1], geometry.lmax if geometry else np.inf)
        )
    elif options.beam:
        sigma = np.radians(options.beam / 60) / np.sqrt(8 * np.log(2))
        factor *= np.exp(-np.maximum(ells * (ells + 1) - spin**2, 0) * sigma**2 / 2)
    if options.pixel_window:
        if geometry is None:
            raise InputError(
                f"{options.section.full('pixel_window')}: the pixels are not known. "
                "Give nside, or the masks."
            )
        factor *= np.interp(ells, geometry.ells, geometry.pixel_window(spin))
    return factor


def _spectrum(source: Source, ells: Array, lmax: float) -> Array:
    """A table in ℓ, interpolated linearly and held constant below its first row."""
    ell, values = read_function(source, implicit_x=True)
    if ell[-1] < lmax:
        raise source.error(f"ends at ℓ = {ell[-1]:g}. Extend it to {lmax:g}, or lower lmax.")
    return np.interp(ells, ell, values)
