"""Where the posterior of the cosmological parameters lives, with its curved ridge straightened."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ..common import Array

_WORTH = 0.75  # of the amplitude's scatter about the ridge, which a curved term must get below


@dataclass(frozen=True, eq=False)
class Bend:
    """Weak lensing fixes one combination of the amplitude and the other parameters. In straight
    coordinates, the amplitude is counted from that ridge, which is a polynomial in the others."""

    axis: int
    origin: Array
    powers: Array
    """(n_terms, n); no terms if the ridge is straight already."""
    coefficients: Array

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(0, np.zeros(size), np.zeros((0, size), int), np.zeros(0))

    @classmethod
    def of(cls, samples: Array, axis: int | None) -> Self:
        """With only the curved terms that plainly help: it must serve far from the samples."""
        size, origin = samples.shape[1], samples.mean(axis=0)
        if axis is None or size < 2:
            return cls.none(size)
        unit = np.delete(np.eye(size, dtype=int), axis, 0)
        offers = [a + b for a, b in combinations_with_replacement(unit, 2)] + list(3 * unit)

        def fitted(powers: list[Array]) -> tuple[float, Array]:
            terms = np.prod((samples - origin)[:, None] ** np.array(powers), axis=2)
            coefficients = np.linalg.lstsq(terms, samples[:, axis])[0]
            return float(np.var(samples[:, axis] - terms @ coefficients)), coefficients

        powers = [np.zeros(size, int), *unit]
        while len(powers) < size + 5:
            best = min(offers, key=lambda offer: fitted([*powers, offer])[0])
            if fitted([*powers, best])[0] >= _WORTH * fitted(powers)[0]:
                break
            powers.append(best)
        if len(powers) == size:
            return cls.none(size)
        return cls(axis, origin, np.array(powers), fitted(powers)[1])

    def straight(self, points: Array) -> Array:
        """Of coordinates (..., n)."""
        return self._moved(points, -1)

    def bent(self, points: Array) -> Array:
        """The inverse."""
        return self._moved(points, 1)

    def _moved(self, points: Array, sign: int) -> Array:
        if not len(self.powers):
            return points
        moved, offsets = np.array(points), (points - self.origin)[..., None, :]
        moved[..., self.axis] += sign * np.prod(offsets**self.powers, axis=-1) @ self.coefficients
        return moved


@dataclass(frozen=True, eq=False)
class Cloud:
    samples: Array
    """(n_samples, n), in the coordinates of a `Space`."""
    bend: Bend
    centre: Array
    root: Array
    """The mean and the lower Cholesky factor of the covariance, in straight coordinates."""
    nuisance: Array
    """The best values of the nuisance parameters."""

    @classmethod
    def of(cls, samples: Array, amplitude: int | None, nuisance: Array) -> Self:
        straight = (bend := Bend.of(samples, amplitude)).straight(samples)
        covariance = np.atleast_2d(np.cov(straight.T)) + 1e-10 * np.eye(samples.shape[1])
        return cls(samples, bend, straight.mean(axis=0), np.linalg.cholesky(covariance), nuisance)

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.root).T

    def white(self, points: Array) -> Array:
        return (self.bend.straight(points) - self.centre) @ self._whitening

    def distance(self, points: Array) -> Array:
        """From the centre, in standard deviations."""
        return np.linalg.norm(self.white(points), axis=-1)

    def resembles(self, samples: Array) -> bool:
        """Whether points that were drawn around these samples cover this cloud as well."""
        white = self.white(samples)
        widths = np.sqrt(np.abs(np.linalg.eigvalsh(np.atleast_2d(np.cov(white.T)))))
        is_centred = np.linalg.norm(white.mean(axis=0)) < 1.5
        return bool(is_centred and widths.min() > 0.6 and widths.max() < 2)
