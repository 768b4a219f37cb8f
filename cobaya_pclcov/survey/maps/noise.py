"""A tracer's noise, from whichever option describes it, on the pixels that are measured."""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...covariance import Field
from ...covariance.geometry.healpix import at_nside, nside_of
from ...io.files import Source
from ...io.spectra.sacc_reader import SaccFile
from ...io.tables.formats import read_spectrum
from ...options.tracers import TracerOptions
from .pixels import Pixels


class NoisyField(NamedTuple):
    field: Field
    doubt: float = 0.0
    """The relative change in the white noise, were it to follow the weights instead of being
    uniform. Only for measured maps whose noise is given as uniform."""


def load_field(
    name: str,
    spin: int,
    options: TracerOptions,
    pixels: Pixels,
    sacc: SaccFile | None,
    *,
    measured: bool,
) -> NoisyField:
    """Without any noise option, the field has none; `Survey` refuses that where it matters."""
    noise: dict[str, Any] = {}
    geometry, mask = pixels.geometry, pixels.masks[name]
    for key in ("noise", "coupled_noise"):
        given = getattr(options, key)
        if isinstance(given, Source):
            noise[key] = read_spectrum(given, geometry.ells, geometry.lmax)
            if noise[key].min() < 0:
                raise given.error("has negative noise power. Correct it.")
        elif given is not None:
            noise[key] = given
    if source := options.noise_variance:
        noise["noise_variance"] = pixels.maps(name, [source], 1, power=2)[0]
        if noise["noise_variance"].min() < 0:
            raise source.error("has negative variances inside the mask. Correct them.")
    if options.variance_of_mean:
        noise["variance_of_mean"] = options.variance_of_mean
    if not noise and sacc and "n_ell_coupled" in sacc.tracers[name].metadata:
        stored = np.array(sacc.tracers[name].metadata["n_ell_coupled"], float)
        if stored.size > 1 and (stored.ndim > 1 or len(stored) <= geometry.lmax):
            raise sacc.source.error(f"has too short an n_ell_coupled for {name}. Give its noise.")
        per_ell = np.interp(geometry.ells, np.arange(stored.size), stored.ravel())
        noise["coupled_noise"] = per_ell if stored.size > 1 else stored.item()
    if not (measured and options.maps and np.any(noise.get("noise", 0))):
        return NoisyField(Field(mask, spin, **noise))
    weights = pixels.unmerged_mask(name, options.maps, 2 if spin else 1)
    white = np.min(np.broadcast_to(noise["noise"], geometry.ells.shape)[geometry.ells >= 2])
    if (excess := _excess_of_merging(weights, mask)).any():
        noise["noise_variance"] = white / geometry.pixel_area * excess
    return NoisyField(Field(mask, spin, **noise), _doubt(weights))


def _excess_of_merging(fine: Array, mask: Array) -> Array:
    """⟨w²⟩ / ⟨w⟩² − 1 in each pixel: a weighted mean of fine pixels is noisier than a plain one."""
    if fine is mask:
        return np.zeros(1)
    squares = at_nside(np.square(fine, dtype=float), nside_of(mask.size) or 0)
    excess = np.divide(squares, mask**2, np.ones(mask.shape), where=mask > 0) - 1
    return np.where(excess > 1e-9, excess, 0)


def _doubt(weights: Array) -> float:
    """The density may be the mean over the footprint or, under a mask that could be a
    completeness, the density where that is 1. The larger of the two changes."""
    inside = weights[weights > 0].astype(float)
    mean, square = inside.mean(), np.mean(inside**2)
    changes = [mean**2 / square - 1]
    if inside.max() <= 1 + 1e-6:
        changes.append(mean * inside.max() / square - 1)
    return float(max(changes, key=abs))
