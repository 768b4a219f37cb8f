"""How well the blocks of a covariance suit the pairs of tracers that they are said to belong to.

Within a band, Gaussian fields have Cov(ab, cd) = (T_ac T_bd + T_ad T_bc) / modes, where T is signal
plus noise. So the correlations follow from r_ab = T_ab / √(T_aa T_bb), which the data's signal to
noise gives once the sky fraction is fitted; and Var(ab) = √(Var(aa) Var(bb)) (1 + r_ab²) / 2.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ...common import Array

_SKY_FRACTIONS = np.geomspace(1e-4, 1, 25)
_TOO_LOW = 0.3  # the weight of a misfit in ln variance, beside one in a correlation
_TOO_HIGH = 0.15  # less, since masks that overlap in part raise the variance of a cross-spectrum
_TRIALS = 200  # exchanges at each step of a search, of the spectra that fit worst
_GAIN = 0.005  # in the misfit, for which a step is taken


class PlacedSpectrum(NamedTuple):
    """The points of one column of a table that a matrix covers, by rising ℓ."""

    label: str
    entry: int
    fields: tuple[tuple[str, bool], tuple[str, bool]]
    """Each a tracer, and whether these are its B modes."""
    places: Array
    ells: Array
    values: Array
    """In the table's `units`, as the matrix is."""
    units: Array

    @property
    def modes(self) -> Array:
        """On the whole sky."""
        return (2 * self.ells + 1) * np.gradient(self.ells)


class PairPattern:
    """Of spectra that share their bands, averaged over those.

    An `order` gives, for each spectrum, the block of the matrix that is tried for it.
    """

    def __init__(self, spectra: Sequence[PlacedSpectrum], matrix: Array) -> None:
        places = np.array([spectrum.places for spectrum in spectra])
        values, modes = np.array([spectrum.values for spectrum in spectra]), spectra[0].modes
        sigma = np.sqrt(np.diag(matrix))[places]
        good = np.isfinite(sigma + values).all(axis=0)
        places, values, sigma, modes = (x[..., good] for x in (places, values, sigma, modes))
        mean = modes**0.25 / np.sum(modes**0.25)  # masks and noise upset the first bands most
        self._correlation = (matrix[places[:, None], places] / sigma / sigma[:, None]) @ mean
        self._log_variance = 2 * np.log(sigma) @ mean
        # Signal to noise per mode, of each spectrum in each block: r √f_sky / √(1 + r²).
        self._strength = (values * mean / np.sqrt(modes)) @ (1 / sigma.T)
        self._between = ~np.eye(len(spectra), dtype=bool)
        self._between &= bool(self._correlation[self._between].any())  # some files leave them out
        self._fields = list(dict.fromkeys(field for s in spectra for field in s.fields))
        self._a, self._b = np.array([list(map(self._fields.index, s.fields)) for s in spectra]).T
        self.stated = np.arange(len(spectra))

    def misfit(self, order: Array) -> float:
        return float(self._misfits(order).sum())

    def best_order(self) -> Array:
        """From the best of the usual orders, by exchanging two spectra or two tracers at a time."""
        best = min(self._usual_orders(), key=self.misfit)
        renamings = list(self._renamings())
        for _ in range(2 * len(best)):
            worst = np.argsort(self._misfits(best))[::-1]
            pairs = islice(combinations(worst, 2), _TRIALS)
            trials = [_swapped(best, i, j) for i, j in pairs] + [best[x] for x in renamings]
            trial = min(trials, key=self.misfit)
            if self.misfit(trial) > self.misfit(best) - _GAIN:
                break
            best = trial
        return best

    def _renamings(self) -> Iterator[Array]:
        """What exchanging two fields makes of each spectrum, if the tables hold all those."""
        size = len(self._fields)
        number = np.full((size, size), -1)
        number[self._a, self._b] = number[self._b, self._a] = self.stated
        for i, j in combinations(range(size), 2):
            renamed = _swapped(np.arange(size), i, j)
            order = number[renamed[self._a], renamed[self._b]]
            if np.array_equal(np.sort(order), self.stated):
                yield order

    def _usual_orders(self) -> Iterator[Array]:
        """As stated or reversed; and by the rows, columns or diagonals of a triangle, or
        with the autos first."""
        yield from (self.stated, self.stated[::-1])
        for ranked in (self._fields, sorted(self._fields), self._fields[::-1]):
            rank = np.array([ranked.index(field) for field in self._fields])
            low, high = np.sort([rank[self._a], rank[self._b]], axis=0)
            for keys in ((high, low), (low, high), (low, high - low), (high, low, low != high)):
                yield np.lexsort(keys).argsort()

    def _misfits(self, order: Array) -> Array:
        """Each spectrum's sum of squares, at the sky fraction that suits them best."""
        a, b, is_auto, size = self._a, self._b, self._a == self._b, len(self._fields)
        strength = self._strength[self.stated, order] / np.sqrt(_SKY_FRACTIONS)[:, None]
        below_sample_variance = np.log(np.maximum(2 * strength**2, 1))
        squared = np.minimum(strength**2, 0.5)
        own = np.where(is_auto, 1, np.sign(strength) * np.sqrt(squared / (1 - squared)))
        r = np.full((len(_SKY_FRACTIONS), size, size), np.nan)  # where no table gives it
        r[:, a, b] = r[:, b, a] = own
        r[:, np.arange(size), np.arange(size)] = 1
        norm, first, second = np.sqrt(1 + own**2), a[:, None], b[:, None]
        expected = r[:, first, a] * r[:, second, b] + r[:, first, b] * r[:, second, a]
        expected /= norm[:, :, None] * norm[:, None]
        off = np.where(self._between, self._correlation[np.ix_(order, order)] - expected, 0)
        variance, of_autos = self._log_variance[order], np.full(size, np.nan)
        of_autos[a[is_auto]] = variance[is_auto]
        excess = variance - (of_autos[a] + of_autos[b]) / 2 - np.log((1 + own**2) / 2)
        squares = np.nansum(off**2, axis=2) / 2 + (_TOO_LOW * below_sample_variance) ** 2
        squares += np.nan_to_num(np.where(excess < 0, _TOO_LOW, _TOO_HIGH) * excess) ** 2
        return squares[squares.sum(axis=1).argmin()]


def _swapped(order: Array, i: int, j: int) -> Array:
    result = order.copy()
    result[[i, j]] = order[[j, i]]
    return result
