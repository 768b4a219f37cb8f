"""Checking that the option `bandpowers` describes the bands of stored spectra."""

import numpy as np

from ...common import Array, InputError
from ...covariance import Bands, Spectrum
from ...io.spectra.stored import StoredSpectra

_NEAR = 2  # bands over which a missing neighbour changes the errors
_SHARP = 0.002  # windows this close to their bands settle the matter
_BLURRED = 0.1  # and this far from them too, whatever the stated ℓ


def match_bands(
    stored_data: StoredSpectra, spectrum: Spectrum, rows: Array, bands: Bands, *, rescaled: bool
) -> tuple[int, ...]:
    """The band of each row. `rescaled` says that the windows hold beams or sums over pixels.

    The window of a top hat or of a decoupled bandpower sums to one over its own band and to zero
    over every other. Failing that, the stated ℓ must be one of the usual centres of the band.
    """
    ells = stored_data.ells[rows]
    index = bands.index(ells)
    low, high = bands.edges[index], bands.edges[index + 1]
    geometric = np.sqrt(np.maximum(low, 1) * (high - 1))
    by_modes = 2 / 3 * (high**3 - low**3) / (high**2 - low**2)
    wrong = (ells < np.minimum(geometric, (low + high - 1) / 2) - 0.25) | (ells > by_modes + 0.25)
    window = stored_data.window(rows)
    # The flat sky's windows are given at nodes instead of every ℓ.
    if window and np.all(np.diff(window.ells) == 1) and not rescaled:
        sums = window.weights @ (bands.index(window.ells)[:, None] == np.arange(len(bands)))
        own = np.arange(len(bands)) == index[:, None]
        inside = np.where(own, sums, 0).sum(axis=1)
        stray = np.abs(np.where(own, 0, sums)).max(axis=1) / np.maximum(np.abs(inside), 1e-300)
        wrong = (stray > _BLURRED) | (wrong & (stray > _SHARP))
    wrong |= (index < 0) | np.append(False, np.diff(index) == 0)
    if wrong.any():
        first, path = int(wrong.argmax()), stored_data.source_of(rows[0]).path
        ours = (
            f"is not the band {bands.describe(index[first])}"
            if index[first] >= 0
            else "is in no band"
        )
        raise InputError(
            f"bandpowers: the edges disagree with the bands of '{path}'. Its point of "
            f"{spectrum.label} at ℓ = {ells[first]:g} {ours}. Give the "
            "edges with which the spectra "
            "were measured, or cut the scales that they do not reach."
        )
    return tuple(index.tolist())


def check_reach(
    stored_data: StoredSpectra, spectrum: Spectrum, rows: Array, bands: Bands, lmax: int
) -> None:
    """Bands that are given by their width end at the `lmax` of the masks."""
    ells = stored_data.ells[rows]
    beyond = ells[ells >= bands.edges[-1]]
    if len(beyond) and 2 * beyond[-1] - bands.edges[-1] > lmax:  # where its band would end
        raise InputError(
            f"nside: the point of {spectrum.label} at ℓ = {beyond[0]:g} in {stored_data.title} "
            f"lies beyond the last band below lmax = {lmax}, which is 3 nside − 1 unless it is "
            "set. Raise nside, which may exceed that of the masks, and any lmax; or cut those "
            "scales with scale_cuts.lmax."
        )


def has_bands_beyond(
    stored_data: StoredSpectra, all_rows: Array, rows: Array, bands: Bands
) -> bool:
    """Whether the file was measured with more bands, past an edge that the fitted `rows` are near.

    Either it holds them, or they show in the window of the outermost band: what leaks in from a
    band that was decoupled changes sign and sums to zero.
    """
    index, ells = bands.index(stored_data.ells[rows]), stored_data.ells[all_rows]
    for end, side in ((0, -1), (-1, 1)):
        edge, distance = bands.edges[end], abs(index[end] - end % len(bands))
        if distance < _NEAR and np.any(side * (ells - edge) > 0):
            return True
        if distance == 0 and (window := stored_data.window(rows[[end]])):
            beyond = (window.ells >= edge) == (side > 0)
            leak = window.weights[0, beyond & (window.ells >= 2)]
            if np.abs(leak).sum() > _SHARP and abs(leak.sum()) < 0.05 * np.abs(leak).sum():
                return True
    return False
