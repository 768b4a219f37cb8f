"""Bandpower windows from a plain matrix."""

import numpy as np

from ...common import Array, log
from ...covariance.fields import Window
from ...logs import note
from ..files import Source
from ..tables.formats import read_matrix

_ABOUT = 2.0  # the factor within which a window's sum counts as 1, or as ℓ(ℓ+1)/2π
_TAIL = 0.1  # the share of a window's squared weights, on each side, that is not its middle


def dl_factor(ells: Array) -> Array:
    return ells * (ells + 1) / (2 * np.pi)


def read_windows(source: Source, ells: Array, *, is_dl: bool) -> Window:
    """The response to C_ℓ of the bands at `ells`, once those are C_ℓ too."""
    window = _oriented(source, ells)
    _warn_if_off_centre(source, window, ells)
    return _from_dl(source, window, ells) if is_dl else window


def _oriented(source: Source, ells: Array) -> Window:
    matrix, count = read_matrix(source), len(ells)
    if matrix.ndim > 2:
        raise source.error(
            f"has the shape {matrix.shape}. Save one matrix of bands by ℓ for each pair; of "
            "NaMaster's windows w, that of the E modes is w[0, :, 0, :]."
        )
    matrix = np.atleast_2d(matrix)
    readings = [w for m in (matrix, matrix.T) if (w := _by_band(source, m, ells))]
    if not readings:
        raise source.error(
            f"has the shape {matrix.shape}, but its table has {count} rows. Give a matrix of "
            f"{count} bands by ℓ from 0, or its transpose: cut neither, and use scale_cuts."
        )
    return min(readings, key=lambda window: _is_off_centre(window, ells).sum())


def _by_band(source: Source, matrix: Array, ells: Array) -> Window | None:
    """If each row is a band. A first row may give ℓ, and a first column may label the bands."""
    count, first = len(ells), matrix[0]
    if len(first) > 2 and first[0] >= 0 and np.all(np.diff(first) >= 1):
        if len(matrix) != count + 1:
            return None
        if np.any(np.diff(first) != 1) or first[0] % 1:
            raise source.error("gives its windows at some multipoles only. Give them at every ℓ.")
        return Window(first, matrix[1:])
    if len(matrix) != count:
        return None
    labels = (ells, np.arange(count), np.arange(count) + 1)
    if count > 2 and any(np.allclose(matrix[:, 0], label, rtol=0.01) for label in labels):
        matrix = matrix[:, 1:]
    return Window(np.arange(matrix.shape[1], dtype=float), matrix)


def _is_off_centre(window: Window, ells: Array) -> Array:
    """Whether each ℓ lies outside the middle of its window, be that flat in C_ℓ or in D_ℓ."""
    weights = np.nan_to_num(window.weights)
    power = np.cumsum(np.array([weights, weights / dl_factor(window.ells + 1)]) ** 2, axis=2)
    low, high = ((power >= q * power[..., -1:]).argmax(axis=2) for q in (_TAIL, 1 - _TAIL))
    outside = (ells < window.ells[low.min(axis=0)] - 1) | (ells > window.ells[high.max(axis=0)] + 1)
    return outside & weights.any(axis=1)


def _warn_if_off_centre(source: Source, window: Window, ells: Array) -> None:
    with np.errstate(all="ignore"):
        centres = window.weights @ window.ells / window.weights.sum(axis=1)
    if (off := _is_off_centre(window, ells)).any():
        first = off.argmax()
        log.warning(
            source.says(
                f"has {off.sum()} of its {len(ells)} windows centred away from the table's ℓ: that "
                f"of ℓ = {ells[first]:g} lies at {centres[first]:.4g}. Check that they are the "
                "windows of these rows, in their order, and that they begin at ℓ = 0."
            )
        )
        return
    for shift in (-1, 1, 2):
        if np.sum(np.abs(centres + shift - ells) < 0.2) >= max(0.7 * len(ells), 3):
            log.warning(
                source.says(
                    f"has windows whose centres miss the table's ℓ by {-shift:+d}. They are taken "
                    f"to begin at ℓ = {window.ells[0]:g}; if they do not, add a first column of ℓ "
                    "to the matrix of ℓ by bands."
                )
            )


def _from_dl(source: Source, window: Window, ells: Array) -> Window:
    factor, sums = dl_factor(ells), window.weights.sum(axis=1)
    known = (sums > 0) & (factor > 0)
    on_dl, on_cl = (
        np.median(np.abs(np.log(sums[known] / expected[known]))) if known.any() else np.inf
        for expected in (np.ones(len(ells)), factor)
    )
    if min(on_dl, on_cl) > np.log(_ABOUT):
        raise source.error(
            f"has windows that sum to between {sums.min():.3g} and {sums.max():.3g}. With "
            "`scaling: dl` they must sum to about 1, to act on D_ℓ, or to about ℓ(ℓ+1)/2π, to act "
            "on C_ℓ. Otherwise convert the table, its windows and its covariance to C_ℓ."
        )
    total, acts_on = ("1", "D_ℓ") if on_dl <= on_cl else ("ℓ(ℓ+1)/2π", "C_ℓ")
    finding = f"that sum to about {total}, so they act on {acts_on}"
    note(f"Windows {finding}", source.option, source.says(f"has windows {finding}."))
    weights = window.weights * dl_factor(window.ells) if on_dl <= on_cl else window.weights
    return Window(window.ells, weights / np.where(factor > 0, factor, np.nan)[:, None])
