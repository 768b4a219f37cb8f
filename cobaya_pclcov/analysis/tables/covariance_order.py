"""Whether a plain covariance evidently belongs to other points than those of its tables.

A spectrum's variance is smooth in ℓ, and the pairs of one band follow a `PairPattern`. Masks and
non-Gaussian terms bend both, so the stated order is doubted only if another fits far better.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from ...common import Array, log
from ...io.files import Source
from ...io.spectra.table_reader import SpectrumTables
from .pair_pattern import PairPattern, PlacedSpectrum

_BETTER = 4.0  # how many times worse the stated order must fit than another
_MANY, _BETTER_OF_MANY = 10, 3.0  # among that many spectra, chance gains less
_ROUGH = 0.15  # in the second differences of ln variance
_FITS = 0.1  # the rms misfit of a pattern that is believed
_EVIDENT, _GROSS = 0.025, 2.0  # gains in a pattern's misfit: to one that is believed, and to any
_MOST_ENTRIES = 4  # whose orders are all tried
_DWARFED = 0.05  # in σ; noise alone puts data further from zero


def warn_if_unlike_tables(
    source: Source, tables: SpectrumTables, rows: Array, matrix: Array
) -> None:
    """The `matrix` is said to cover these `rows`, in the tables' units."""
    with np.errstate(all="ignore"):
        fault = order_fault(tables, rows, matrix)
        in_sigmas = np.abs(tables.values[rows] * tables.units[rows]) / np.sqrt(np.diag(matrix))
    if fault:
        log.warning(
            source.says(
                f"is evidently in another order than the data: {fault}. It must run by table, then "
                "by pair, then by row. Reorder it, or check the order of `pairs` and `data`."
            )
        )
    in_sigmas = in_sigmas[np.isfinite(in_sigmas) & (in_sigmas > 0)]
    if len(in_sigmas) > 2 and np.quantile(in_sigmas, 0.9) < _DWARFED:
        log.warning(
            source.says(
                f"gives errors {1 / np.median(in_sigmas):.2g} times the data themselves. Check "
                "that it is no inverse, and that it is in the units of the tables: C_ℓ, or D_ℓ for "
                "those with `scaling: dl`."
            )
        )


def order_fault(tables: SpectrumTables, rows: Array, matrix: Array) -> str | None:
    usable = (np.diag(matrix) > 0) & np.isfinite(np.diag(matrix))
    if not usable.all():  # such points are cut, or refused later
        matrix = np.where(np.outer(usable, usable), matrix, np.nan)
    spectra = list(_placed(tables, rows))
    return _other_layout(spectra, matrix) or _other_pairs(spectra, matrix)


def _placed(tables: SpectrumTables, rows: Array) -> Iterator[PlacedSpectrum]:
    for column in tables.columns:
        places = np.flatnonzero(np.isin(rows, column.rows))
        places = places[np.argsort(tables.ells[rows[places]])]
        (a, b), letters, own = column.pair, column.component, rows[places]
        if len(own):
            yield PlacedSpectrum(
                column.label,
                tables.entries.index(column.entry),
                ((a, letters[0] == "B"), (b, letters[-1] == "B")),
                places,
                tables.ells[own],
                tables.values[own] * tables.units[own],
                tables.units[own],
            )


def _groups(spectra: Sequence[PlacedSpectrum]) -> list[list[PlacedSpectrum]]:
    """Of those that share their bands."""
    by_bands = defaultdict(list)
    for spectrum in spectra:
        by_bands[spectrum.ells.tobytes()].append(spectrum)
    return [group for group in by_bands.values() if len(group) > 1 and len(group[0].ells) > 1]


def _is_believed(misfit: float, count: int) -> bool:
    return misfit < _FITS**2 * count * (count + 1) / 2


def _is_far_better(misfit: float, stated: float, count: int) -> bool:
    least = _EVIDENT if _is_believed(misfit, count) else _GROSS
    return stated > max((_BETTER if count < _MANY else _BETTER_OF_MANY) * misfit, misfit + least)


def _other_pairs(spectra: Sequence[PlacedSpectrum], matrix: Array) -> str | None:
    for group in _groups(spectra):
        pattern = PairPattern(group, matrix)
        if (stated := pattern.misfit(pattern.stated)) < _EVIDENT:
            continue
        best = pattern.best_order()
        if _is_far_better(pattern.misfit(best), stated, len(group)):
            labels = ", ".join(group[i].label for i in np.argsort(best))
            return f"its variances and correlations suit the pairs better in the order {labels}"
    return None


def _other_layout(spectra: Sequence[PlacedSpectrum], matrix: Array) -> str | None:
    long = [spectrum for spectrum in spectra if len(spectrum.ells) > 2]
    variances, as_stated = np.diag(matrix), np.arange(len(matrix))

    def curves(places: Array) -> list[Array]:
        return [np.log(variances[places[s.places]] / s.units**2) for s in long]

    def roughness(places: Array) -> float:
        bends = (np.diff(x + np.log(s.modes), 2) for x, s in zip(curves(places), long, strict=True))
        return _mean([np.abs(bend) for bend in bends])

    def misfit(places: Array) -> float:
        moved = [spectrum._replace(places=places[spectrum.places]) for spectrum in spectra]
        patterns = (PairPattern(group, matrix) for group in _groups(moved))
        return sum(pattern.misfit(pattern.stated) for pattern in patterns)

    falling = _mean([np.diff(curve) < 0 for curve in curves(as_stated)])
    if falling < 0.2 and all(np.all(np.diff(spectrum.places) < 0) for spectrum in spectra):
        return "it seems to run by rising ℓ, and the tables by falling ℓ"
    stated = roughness(as_stated)
    others = [(roughness(places), fault, places) for fault, places in _layouts(spectra)]
    least, fault, places = min(others, key=lambda other: other[0])
    # With as many pairs as bands, like pairs can be smoother than the bands of one.
    may_be_transposed = falling == 1 and all(len(s.ells) == len(spectra) for s in spectra)
    if stated > max(_BETTER * least, _ROUGH) and not may_be_transposed:
        return fault
    if least < stated and _is_far_better(misfit(places), misfit(as_stated), len(spectra)):
        return fault
    return None


def _mean(parts: Sequence[Array]) -> float:
    values = np.concatenate([[], *parts])
    return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else np.nan


def _layouts(spectra: Sequence[PlacedSpectrum]) -> Iterator[tuple[str, Array]]:
    """Each with the place that every point would have in the matrix."""
    size = sum(len(spectrum.places) for spectrum in spectra)
    (entry, number, band), ell = np.zeros((3, size), int), np.zeros(size)
    for i, spectrum in enumerate(spectra):
        at = spectrum.places
        entry[at], number[at], band[at], ell[at] = spectrum.entry, i, at - at.min(), spectrum.ells
    for keys in ((number, band, entry), (number, band), (number, ell)):
        yield "it seems to run by ℓ first, with all pairs at each ℓ", np.lexsort(keys).argsort()
    yield "it seems to run by rising ℓ, and the tables do not", np.lexsort((ell, number)).argsort()
    entries, index = np.unique(entry, return_inverse=True)
    if len(entries) <= _MOST_ENTRIES:
        for order in permutations(range(len(entries))):
            places = np.array(order)[index].argsort(kind="stable").argsort()
            yield "it seems to have the tables in another order", places
