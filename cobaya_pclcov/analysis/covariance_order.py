"""Whether a plain covariance evidently runs in another order than the tables that it is for.

Two patterns show it. A spectrum's variance is smooth in ℓ. And within a band, Gaussian fields have
Cov(ab, cd) ∝ T_ac T_bd + T_ad T_bc, where T is signal plus noise. Masks and non-Gaussian terms
bend both, so an order is doubted only if another one fits well, and far better.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..io.spectra.table_reader import SpectrumTables

_BETTER = 3.0  # how many times worse the stated order must fit than another
_ROUGH = 0.15  # in the second differences of ln variance
_MOST_ENTRIES = 4  # whose orders are all tried
_SKY_FRACTIONS = np.geomspace(1e-4, 1, 25)
_VARIANCE_WEIGHT = 0.3  # of a misfit in ln variance, beside one in a correlation
_FITS = 0.1  # the rms misfit of an order that is believed
_EVIDENT = 0.02  # the least gain in the sum of squares
_SUSPECTS = 3  # spectra that are tried in every other place, at each step


class _Column(NamedTuple):
    label: str
    entry: int
    fields: tuple[tuple[str, bool], tuple[str, bool]]
    """Each a tracer, and whether these are its B modes."""
    places: Array
    """In the matrix, by rising ℓ."""
    ells: Array
    values: Array
    units: Array

    @property
    def modes(self) -> Array:
        """On the whole sky."""
        return (2 * self.ells + 1) * np.gradient(self.ells)


def order_fault(tables: SpectrumTables, rows: Array, matrix: Array) -> str | None:
    """How the order of a `matrix` seems to differ from that of these `rows`, if it does.

    The matrix is in the tables' units.
    """
    usable = (np.diag(matrix) > 0) & np.isfinite(np.diag(matrix))
    if not usable.all():  # such points are cut, or refused later
        matrix = np.where(np.outer(usable, usable), matrix, np.nan)
    columns = list(_columns(tables, rows))
    if fault := _rough_variances(columns, np.diag(matrix)):
        return fault
    by_bands = defaultdict(list)
    for column in columns:
        if len(column.ells) > 1:
            by_bands[column.ells.tobytes()].append(column)
    faults = (_exchanged_pairs(group, matrix) for group in by_bands.values() if len(group) > 1)
    return next(filter(None, faults), None)


def _columns(tables: SpectrumTables, rows: Array) -> Iterator[_Column]:
    for column in tables.columns:
        places = np.flatnonzero(np.isin(rows, column.rows))
        places = places[np.argsort(tables.ells[rows[places]])]
        (a, b), letters, own = column.pair, column.component * 2, rows[places]
        if len(own):
            yield _Column(
                column.label,
                tables.entries.index(column.entry),
                ((a, letters[0] == "B"), (b, letters[1] == "B")),
                places,
                tables.ells[own],
                tables.values[own] * tables.units[own],
                tables.units[own],
            )


def _rough_variances(columns: Sequence[_Column], variances: Array) -> str | None:
    long = [column for column in columns if len(column.ells) > 2]

    def curves(places: Array) -> list[Array]:
        return [np.log(variances[places[c.places]] / c.units**2) for c in long]

    def roughness(places: Array) -> float:
        bends = [np.diff(x + np.log(c.modes), 2) for x, c in zip(curves(places), long, strict=True)]
        found = np.abs(np.concatenate([[], *bends]))
        return found[np.isfinite(found)].mean() if np.isfinite(found).any() else np.nan

    as_stated = np.arange(len(variances))
    # With as many pairs as bands, like pairs can be smoother than the bands of one.
    is_square = all(len(column.ells) == len(columns) for column in columns)
    if is_square and all(np.all(np.diff(curve) < 0) for curve in curves(as_stated)):
        return None
    stated = roughness(as_stated)
    others = {fault: roughness(places) for fault, places in _other_layouts(columns, len(variances))}
    best = min(others, key=others.__getitem__)
    return best if stated > max(_BETTER * others[best], _ROUGH) else None


def _other_layouts(columns: Sequence[_Column], size: int) -> Iterator[tuple[str, Array]]:
    """Each with the place that every point would have in the matrix."""
    entry, number, band, ell = np.zeros((4, size))
    for i, column in enumerate(columns):
        at = column.places
        entry[at], number[at], band[at], ell[at] = (
            column.entry,
            i,
            at.argsort().argsort(),
            column.ells,
        )
    by_ell = "it seems to run by ℓ first, with all pairs at each ℓ"
    for keys in ((number, band, entry), (number, band), (number, ell)):
        yield by_ell, np.lexsort(keys).argsort()
    entries, entry = np.unique(entry, return_inverse=True)
    if len(entries) <= _MOST_ENTRIES:
        for order in permutations(range(len(entries))):
            places = np.array(order)[entry].argsort(kind="stable").argsort()
            yield "it seems to have the tables in another order", places


class _Pattern:
    """The correlations and variances of spectra that share their bands, averaged over those.

    An `order` gives, for each column of the tables, the block of the matrix that is tried for it.
    """

    def __init__(self, columns: Sequence[_Column], matrix: Array) -> None:
        places = np.array([column.places for column in columns])
        values, modes = np.array([column.values for column in columns]), columns[0].modes
        sigma = np.sqrt(np.diag(matrix))[places]
        good = np.isfinite(sigma + values).all(axis=0)
        self.is_known = bool(good.any())
        places, values, sigma, modes = (x[..., good] for x in (places, values, sigma, modes))
        mean = np.ones(len(modes)) / max(len(modes), 1)
        self._correlation = (matrix[places[:, None], places] / sigma / sigma[:, None]) @ mean
        self._log_variance = 2 * np.log(sigma) @ mean
        # Signal to noise per mode, of each column in each block: r √f_sky / √(1 + r²).
        self._strength = (values * mean / np.sqrt(modes)) @ (1 / sigma.T)
        self._between = ~np.eye(len(columns), dtype=bool)
        self._between &= bool(self._correlation[self._between].any())
        fields = list(dict.fromkeys(field for column in columns for field in column.fields))
        self._a, self._b = np.array([[fields.index(f) for f in c.fields] for c in columns]).T
        self._n_fields = len(fields)

    def misfits(self, order: Array) -> Array:
        """The sum of squares of each column, at the sky fraction that suits them best."""
        a, b, is_auto = self._a, self._b, self._a == self._b
        strength = self._strength[np.arange(len(order)), order] / np.sqrt(_SKY_FRACTIONS)[:, None]
        excess = np.log(np.maximum(2 * strength**2, 1))  # errors below the sample variance
        squared = np.minimum(strength**2, 0.5)
        own = np.where(is_auto, 1, np.sign(strength) * np.sqrt(squared / (1 - squared)))
        r = np.full((len(_SKY_FRACTIONS), self._n_fields, self._n_fields), np.nan)
        r[:, a, b] = r[:, b, a] = own
        r[:, np.arange(self._n_fields), np.arange(self._n_fields)] = 1
        norm, (x, y) = np.sqrt(1 + own**2), (a[:, None], b[:, None])
        expected = r[:, x, a] * r[:, y, b] + r[:, x, b] * r[:, y, a]
        expected /= norm[:, :, None] * norm[:, None]
        off = np.where(self._between, self._correlation[np.ix_(order, order)] - expected, 0)
        variance, of_autos = self._log_variance[order], np.full(self._n_fields, np.nan)
        of_autos[a[is_auto]] = variance[is_auto]
        unlike = variance - (of_autos[a] + of_autos[b]) / 2 - np.log((1 + own**2) / 2)
        squares = np.nansum(off**2, axis=2) / 2
        squares += _VARIANCE_WEIGHT**2 * (np.nan_to_num(unlike) ** 2 + excess**2)
        return squares[squares.sum(axis=1).argmin()]

    def misfit(self, order: Array) -> float:
        return float(self.misfits(order).sum())


def _exchanged_pairs(columns: Sequence[_Column], matrix: Array) -> str | None:
    pattern, count = _Pattern(columns, matrix), len(columns)
    if not pattern.is_known or (stated := pattern.misfit(np.arange(count))) < _EVIDENT:
        return None
    best = min(_usual_orders(columns), key=pattern.misfit)
    for _ in range(count):
        worst = np.argsort(pattern.misfits(best))[-_SUSPECTS:]
        trial = min((_swapped(best, i, j) for i in worst for j in range(count)), key=pattern.misfit)
        if pattern.misfit(trial) > pattern.misfit(best) - _EVIDENT:
            break
        best = trial
    found = pattern.misfit(best)
    if (
        stated < max(_BETTER * found, found + _EVIDENT)
        or found > _FITS**2 * count * (count + 1) / 2
    ):
        return None
    labels = [columns[i].label for i in np.argsort(best)]
    return f"its pairs seem to run {', '.join(labels)}"


def _usual_orders(columns: Sequence[_Column]) -> Iterator[Array]:
    """As stated; and by the rows, columns or diagonals of a triangle, or with the autos first."""
    yield np.arange(len(columns))
    fields = list(dict.fromkeys(field for column in columns for field in column.fields))
    for ranked in (fields, sorted(fields), fields[::-1]):
        low, high = np.sort([[ranked.index(f) for f in column.fields] for column in columns]).T
        for keys in ((high, low), (low, high), (low, high - low), (high, low, low != high)):
            yield np.lexsort(keys).argsort()


def _swapped(order: Array, i: int, j: int) -> Array:
    result = order.copy()
    result[[i, j]] = order[[j, i]]
    return result
