"""The option `shared_noise`: the cross-spectra of the noise of maps."""

from collections.abc import Mapping

import numpy as np

from ...common import Array, InputError, suggestion
from ...covariance import Workspace
from ...covariance.fields import Pair
from ...covariance.geometry.healpix import at_nside, nside_of
from ...covariance.shared_noise import Merged
from ...io.files import Source
from ...io.tables.formats import read_spectrum
from ...options.likelihood import Options
from ...options.tracers import TracerOptions
from ..sky import Sky
from .noise import NoisyField

_SLACK = 0.02  # in a correlation coefficient: tables of noise often come from simulations


def check_sharing(
    options: Options, tracers: Mapping[str, TracerOptions], spins: Mapping[str, int]
) -> None:
    for a, b in options.shared_noise:
        for name in (a, b):
            if name not in tracers:
                hint = suggestion(name, tracers)
                raise InputError(f"shared_noise: there is no tracer '{name}'. {hint}")
            if tracers[name].catalog:
                raise InputError(
                    f"shared_noise: {name} is a catalogue, and this option is for maps. The rows "
                    "that catalogues have in common are found without it. Remove the entry."
                )
        if a == b:
            raise InputError(f"shared_noise: it takes two tracers. Use tracers.{a}.noise for one.")
        if spins[a] != spins[b]:
            raise InputError(
                f"shared_noise: only one of {a} and {b} is shear, and noise that is independent "
                "between places correlates no shear with a scalar. Remove the entry."
            )


def shared_spectra(
    options: Options,
    tracers: Mapping[str, TracerOptions],
    fields: Mapping[str, NoisyField],
    sky: Sky,
) -> dict[Pair, Array | Merged]:
    """At all the multipoles that the pixels hold, for the pairs whose own noise is known."""
    geometry, found = sky.geometry, dict[Pair, Array | Merged]()
    ells = geometry.whole().ells
    for pair, given in options.shared_noise.items():
        if all(fields[name].field.has_noise for name in pair):
            limit = min(fields[name].band_limit for name in pair)
            if isinstance(given, Source):
                spectrum = read_spectrum(given, ells, min(limit, geometry.lmax))
            else:
                spectrum = np.full(len(ells), given)
            spectrum *= ells <= limit
            overlap = _finer_overlap(pair, tracers, fields, sky) if options.data == "maps" else None
            found[pair] = spectrum if overlap is None else Merged(spectrum, overlap)
    return found


def _finer_overlap(
    pair: Pair, tracers: Mapping[str, TracerOptions], fields: Mapping[str, NoisyField], sky: Sky
) -> Array | None:
    """The mean of w_a w_b in each pixel, if both maps are weighted means of finer ones."""
    pixels = sky.pixels[pair[0]]
    if pixels is not sky.pixels[pair[1]] or not all(tracers[name].maps for name in pair):
        return None
    fine = [pixels.unmerged_mask(n, tracers[n].maps, fields[n].field.size) for n in pair]
    if any(mask is pixels.masks[name] for name, mask in zip(pair, fine, strict=True)):
        return None
    nside = min(nside_of(mask.size) or 0 for mask in fine)
    one, other = (at_nside(mask.astype(float), nside) for mask in fine)
    return at_nside(one * other, nside_of(pixels.geometry.n_pixels) or 0)


def check_possible(workspace: Workspace) -> None:
    """In no band may maps share more noise than they have."""
    if not (names := sorted({name for name, _ in workspace.shared.white})):
        return

    def power(a: str, b: str) -> Array:
        spectra = (noise.coloured + noise.level for noise in workspace.noises(a, b))
        return workspace.band_means @ sum(spectra, 0.0 * workspace.geometry.ells)

    matrix = np.array([[power(a, b) for b in names] for a in names]).T
    sigma = np.sqrt(np.einsum("qii->qi", matrix)) + 1e-100
    values, vectors = np.linalg.eigh(matrix / sigma[:, :, None] / sigma[:, None])
    if values[:, 0].min() < -_SLACK:
        band = int(values[:, 0].argmin())
        guilty = [name for name, x in zip(names, vectors[band, :, 0], strict=True) if abs(x) > 0.3]
        raise InputError(
            f"shared_noise: in the band {workspace.bands.describe(band)}, {' and '.join(guilty)} "
            "share more noise than they have. The `noise` of each tracer is its whole noise, with "
            "the shared part. Check both, and their units."
        )
