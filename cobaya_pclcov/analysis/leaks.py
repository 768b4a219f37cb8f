"""Warnings of what a map's mask and pixels do to its small scales, and carry into the bands."""

from collections.abc import Iterator

import numpy as np

from ..common import Array, log
from ..covariance import Sphere
from ..covariance.gaussian.exact.grid import lmax_for_band
from ..io.files import Source
from ..options.likelihood import PROBED
from ..survey.maps.band_limits import map_power, stored_resolution
from ..survey.spectra.selection import Block
from ..survey.survey import Survey
from .fiducial import Fiducial
from .reliability import NOTICEABLE
from .windows import whole_windows

_LARGE_SHARE = 0.1  # of a band's power: so much from afar can move its σ by 5%
_BLUR = 0.3  # by so much may a mask change the power on small scales


def warn_of_leaks(fiducial: Fiducial, matrix: Array) -> None:
    survey = fiducial.survey
    if not (survey.has_masks and isinstance(survey.geometry, Sphere)):
        return
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    for block, place in _auto_spectra(survey):
        _warn_if_far_noise_rules(fiducial, block)
        if survey.options.data == "maps":
            _warn_if_unlike_its_noise(fiducial, block, sigma[place])
            _warn_if_noise_is_aliased(survey, block, sigma[place])
    if survey.options.data == "maps":
        for name in survey.used_tracers:
            _warn_if_signal_is_smoothed(fiducial, name, sigma)


def _auto_spectra(survey: Survey) -> Iterator[tuple[Block, slice]]:
    """Of the maps."""
    for block, place in survey.selection:
        a, b, component, _ = block.spectrum
        if a == b and component in ("00", "EE") and a not in survey.sky.catalogs:
            yield block, place


def _warn_if_far_noise_rules(fiducial: Fiducial, block: Block) -> None:
    """It comes in at the edges of the mask, while formulae and small grids spread it evenly."""
    survey, name = fiducial.survey, block.spectrum.a
    workspace, method = survey.workspace, survey.options.covariance.method
    whole = workspace.geometry.whole()
    noise = workspace.noise[name].extended(len(whole.ells))
    if method in ("simulations", "file") or noise.stated is not None or not noise.coloured.any():
        return
    bands = block.spectrum.kept(len(workspace.bands))
    reach = np.array([lmax_for_band(workspace.bands, band) for band in bands], float)
    if method in PROBED:  # on the full map, probes are exact
        reach[[whole.reduced(int(lmax)) is None for lmax in reach]] = np.inf
    elif method != "corrected":
        reach = np.minimum(reach, workspace.geometry.lmax)
    is_far = whole.ells > reach[:, None]
    if not np.any(is_far * noise.coloured):
        return
    near = workspace.band_means[bands] @ _power(fiducial, name, len(workspace.geometry.ells)).sum(0)
    share = (whole_windows(survey, block.spectrum) * is_far) @ noise.coloured / near
    if share.max() > _LARGE_SHARE:
        is_cut = np.isfinite(survey.observation.band_limit(name))
        log.warning(
            "tracers.%s: its mask carries noise from ℓ > %g into the band at ℓ = %g, %.2g times "
            "that band's own power. That is subtracted, but the errors may be too small. %s, "
            "or apodize the mask, or use `method: simulations`.",
            name,
            reach[share.argmax()],
            block.ells[share.argmax()],
            share.max(),
            "Give its a_ℓm with a lower lmax, where they are cut"
            if is_cut
            else "Take those multipoles out of the map and of its noise",
        )


def _warn_if_unlike_its_noise(fiducial: Fiducial, block: Block, sigma: Array) -> None:
    """Beyond lmax, where no band shows it."""
    survey, name = fiducial.survey, block.spectrum.a
    options, own = survey.tracer_options[name], survey.sky.pixels[name].geometry
    last, workspace = own.whole().lmax, survey.workspace
    may_soar = isinstance(options.noise, Source) or options.type == "cmb_lensing"
    is_cut = survey.observation.band_limit(name) <= own.lmax
    if not may_soar or is_cut or last <= own.lmax or workspace.noise[name].stated is not None:
        return
    files = survey.data_maps()[name]
    if (
        files.is_masked
        and files.count == 1
        and stored_resolution(files.sources[0], 1).lmax < np.inf
    ):
        return
    known = whole_windows(survey, block.spectrum)
    ells, end = np.arange(last + 1), known.shape[1] - 1
    # Beyond the windows, as for a sharp edge.
    weights = known[:, np.minimum(ells, end)] * (end / np.maximum(ells, end)) ** 2
    weights *= ells > own.lmax
    signal, noise = _power(fiducial, name, last + 1)
    noise[end + 1 :] = workspace.noise[name].level
    power = map_power(files)
    area = workspace.moment(name, name) ** 2 / workspace.moment(name, name, name, name)
    scatter = np.sqrt(weights**2 @ (2 * (signal + noise) ** 2 / (2 * ells + 1) / area))
    shift = weights @ (power - signal - noise)
    doubt = np.abs(weights) @ (signal + _BLUR * noise) + 4 * scatter
    if np.linalg.norm(np.maximum(np.abs(shift) - doubt, 0) / sigma) > NOTICEABLE:
        remedy = f"Give `noise` as a table that holds up to ℓ = {last}"
        if end < last:
            remedy = f"Take the multipoles beyond {own.lmax} out of the map, or raise lmax"
        if survey.observation.aliased_noise(name) is not None:
            remedy = "Keep the map's own nside"
        log.warning(
            "tracers.%s.map has other power beyond lmax = %d than its noise says, and its mask "
            "carries that into the bands: it moves them by about %.1f σ. %s, or give the map as "
            "a_ℓm, which are cut at lmax.",
            name,
            own.lmax,
            np.abs(shift / sigma).max(),
            remedy,
        )


def _warn_if_noise_is_aliased(survey: Survey, block: Block, sigma: Array) -> None:
    name, workspace = block.spectrum.a, survey.workspace
    if (excess := survey.observation.aliased_noise(name)) is None:
        return
    shift = (workspace.band_means @ excess)[block.spectrum.kept(len(workspace.bands))] / sigma
    if np.linalg.norm(shift) > NOTICEABLE:
        log.warning(
            "tracers.%s.map is degraded to nside, which folds its noise on smaller scales into "
            "the bands, and may move them by %.1f σ. Keep the map's own nside and set lmax, "
            "or give the map as a_ℓm.",
            name,
            np.abs(shift).max(),
        )


def _warn_if_signal_is_smoothed(fiducial: Fiducial, name: str, sigma: Array) -> None:
    """By degrading. A table as `beam` may allow for that."""
    survey, options = fiducial.survey, fiducial.survey.tracer_options[name]
    if not options.maps or options.pixel_window or isinstance(options.beam, Source):
        return
    files = survey.data_maps()[name]
    if not isinstance(own := files.pixels.geometry, Sphere):
        return
    damping = np.interp(survey.selection.ells, own.ells, own.pixel_window(2 * (files.count - 1)))
    powers = np.zeros(len(sigma))
    for block, place in survey.selection:
        powers[place] = block.spectrum.pair.count(name)
    shift = fiducial.sky_vector * (1 - damping**powers) / sigma
    if not np.linalg.norm(shift) > NOTICEABLE:
        return
    stored = stored_resolution(files.sources[0], max(files.count // len(files.sources), 1))
    if stored.nside > own.nside:
        log.warning(
            "tracers.%s.map is degraded from nside %d to %d, which smooths its signal and lowers "
            "its bands by up to %.1f σ. Set `pixel_window: true` if it holds means over its "
            "pixels, as binned galaxies do. Otherwise set nside to %d, and give lmax.",
            name,
            stored.nside,
            own.nside,
            np.abs(shift).max(),
            stored.nside,
        )


def _power(fiducial: Fiducial, name: str, n_ell: int) -> Array:
    """Of a tracer's signal and of its noise, (2, n_ell). The signal is held where it ends."""
    noise, signal = fiducial.survey.workspace.noise[name], fiducial.signal[name, name]
    signal = signal[0, 0] if signal.ndim > 1 else signal
    signal = np.abs(signal[np.minimum(np.arange(n_ell), len(signal) - 1)])
    return np.array([signal, noise.extended(n_ell).coloured + noise.level])
