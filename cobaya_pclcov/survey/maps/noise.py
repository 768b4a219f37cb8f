"""A tracer's noise, from whichever option describes it, on the pixels that are measured."""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array
from ...covariance import Field, Sphere
from ...covariance.fields import DeepNoiseField
from ...covariance.geometry.healpix import at_nside, nside_of
from ...io.files import Source
from ...io.spectra.stored import StoredSpectra
from ...io.tables.formats import read_function, read_spectrum
from ...options.tracers import TracerOptions
from .band_limits import Resolution, filtered_above, map_power, stored_resolution
from .files import MapFiles
from .pixels import Pixels

_FOLDED = 5, 7  # times nside: the multipoles that degrading folds onto the lowest

_Table = tuple[Array, Array]


class NoisyField(NamedTuple):
    field: Field
    doubt: float = 0.0
    """The relative change in the white noise, were it to follow the weights instead of being
    uniform. Only for measured maps whose noise is given as uniform."""
    band_limit: float = np.inf
    """The last multipole of a measured map that holds fewer than its pixels can."""
    aliased: Array | None = None
    """For a map that is degraded: roughly, what that adds to the noise of its table."""


def load_field(
    name: str,
    spin: int,
    options: TracerOptions,
    pixels: Pixels,
    stored_data: StoredSpectra | None,
    *,
    measured: bool,
) -> NoisyField:
    """Without any noise option, the field has none; `Survey` refuses that where it matters."""
    geometry, size = pixels.geometry, 2 if spin else 1
    if not isinstance(geometry, Sphere):
        table = _noise_table(options, geometry.lmax, geometry.lmax)
        return _up_to_lmax(name, spin, options, pixels, stored_data, table, measured=measured)
    stored, ells = Resolution(), geometry.whole().ells
    has_data = measured and bool(options.maps)
    if has_data and (not spin or isinstance(options.noise, Source)):
        stored = stored_resolution(options.maps[0], max(size // len(options.maps), 1))
    # Coefficients are cut at lmax. Those of a masked map are so after the mask has mixed the modes.
    is_cut = bool(np.isfinite(stored.lmax)) and not options.masked
    limit = min(stored.lmax, geometry.lmax) if is_cut else np.inf
    table = _noise_table(options, min(limit, geometry.lmax), min(limit, ells[-1]), is_cut=is_cut)
    noisy = _up_to_lmax(name, spin, options, pixels, stored_data, table, measured=measured)
    if noisy.field.noise is None:
        return noisy._replace(band_limit=limit)
    whole = np.interp(ells, *table) if table else np.full(len(ells), noisy.field.noise)
    white, beyond = whole[2 : geometry.lmax + 1].min(), whole[geometry.lmax + 1 :]
    if has_data and np.isinf(stored.lmax) and np.any(beyond > white):
        power = map_power(MapFiles(pixels, name, options.maps, size, is_masked=options.masked))
        limit = filtered_above(power, whole, geometry.lmax)
    if np.isfinite(limit):  # then none of the noise is white from pixel to pixel
        field = DeepNoiseField(noisy.field, np.append(whole * (ells <= limit), 0))
        return noisy._replace(field=field, band_limit=limit)
    if table and stored.nside > geometry.nside:
        noisy = noisy._replace(aliased=_aliased(table, geometry))
    if np.any(beyond != white):
        return noisy._replace(field=DeepNoiseField(noisy.field, whole))
    return noisy


def _noise_table(
    options: TracerOptions, needed: float, wanted: float, *, is_cut: bool = True
) -> _Table | None:
    """It must reach the multipole `needed`. The data go on to `wanted`; `is_cut` says that lmax
    sets that."""
    if not isinstance(source := options.noise, Source):
        return None
    ells, values = read_function(source, implicit_x=True)
    if ells[-1] < needed:
        remedy = f"Extend it to {needed:g}, or lower lmax"
        if not is_cut:
            remedy = (
                f"Extend it to {wanted:g}, as far as the pixels go: noise beyond lmax leaks into "
                "the bands too. Where the map has no power, give 0"
            )
        raise source.error(f"ends at ℓ = {ells[-1]:g}. {remedy}.")
    if np.interp(np.arange(wanted + 1), ells, values).min() < 0:
        raise source.error("has negative noise power. Correct it.")
    return ells, values


def _aliased(table: _Table, geometry: Sphere) -> Array:
    """Averaging over pixels puts power from beyond them in place of that which it damps."""
    folded = np.interp(np.linspace(*_FOLDED, 20) * geometry.nside, *table).mean()
    return (1 - geometry.pixel_window(0) ** 2) * (folded - np.interp(geometry.ells, *table))


def _up_to_lmax(
    name: str,
    spin: int,
    options: TracerOptions,
    pixels: Pixels,
    stored_data: StoredSpectra | None,
    table: _Table | None,
    *,
    measured: bool,
) -> NoisyField:
    noise: dict[str, Any] = {}
    geometry, mask = pixels.geometry, pixels.masks[name]
    if options.noise is not None:
        noise["noise"] = np.interp(geometry.ells, *table) if table else options.noise
    if isinstance(given := options.coupled_noise, Source):
        noise["coupled_noise"] = read_spectrum(given, geometry.ells, geometry.lmax)
        if noise["coupled_noise"].min() < 0:
            raise given.error("has negative noise power. Correct it.")
    elif given is not None:
        noise["coupled_noise"] = given
    if source := options.noise_variance:
        noise["noise_variance"] = pixels.maps(name, [source], 1, power=2)[0]
        if noise["noise_variance"].min() < 0:
            raise source.error("has negative variances inside the mask. Correct them.")
    if options.variance_of_mean:
        noise["variance_of_mean"] = options.variance_of_mean
    if not noise and stored_data and "n_ell_coupled" in stored_data.tracers[name].metadata:
        stored = np.array(stored_data.tracers[name].metadata["n_ell_coupled"], float)
        if stored.size > 1 and (stored.ndim > 1 or len(stored) <= geometry.lmax):
            raise stored_data.source.error(
                f"has too short an n_ell_coupled for {name}. Give its noise."
            )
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
