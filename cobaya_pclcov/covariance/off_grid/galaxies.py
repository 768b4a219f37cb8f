"""Shear and density from catalogues, without pixels (Wolz et al., arXiv:2407.21013)."""

from abc import abstractmethod

import numpy as np

from ...common import Array, digest
from .base import Coincidences, OffGrid, Sums
from .other_pixels import Weights
from .point_sets import Density, PointSet, at_places, to_modes


class Galaxies(OffGrid):
    coincidences: Coincidences
    points: PointSet
    mask_points: PointSet | None
    """Those whose weights are the mask; None if that is a map."""

    @abstractmethod
    def measure(self) -> Sums:
        """Of the data."""

    def _noise_amplitude(self, variance: float) -> float:
        """The catalogue's own variance holds that of the signal, which simulations draw anew."""
        return np.sqrt(max(1 - self.coincidences.signal_share(variance), 0))


class Shapes(Galaxies):
    """a_ℓm = Σ w e Y*. The mask is Σ w δ, and the noise is Σ w² |e|² δ / 2."""

    def __init__(self, points: PointSet) -> None:
        self.points, self.mask_points, self.key = points, points, points.key
        self.mask, self.noise = points.weights, Density(points, (0, 1), 1.0)
        sums = map(points.cells.total, ((1, 0), (2, 0), (0, 1), (1, 1), (0, 2)))
        self.coincidences = Coincidences(*sums)

    def measure(self) -> Sums:
        points = self.points
        return Sums(points.modes("values", points.lmax), self.coincidences.v / (4 * np.pi))

    def hold(self) -> None:
        _ = self.points.whole

    def observe(self, signal: Array, variance: float, rng: np.random.Generator) -> Sums:
        """The noise is the catalogue's own shapes, turned at random."""
        places, weights, (e1, e2) = self.points.whole
        turned = (e1 + 1j * e2) * np.exp(2j * np.pi * rng.random(len(weights)))
        values = weights * at_places(places, signal)
        values += self._noise_amplitude(variance) * np.array([turned.real, turned.imag])
        return Sums(to_modes(places, values, self.points.lmax), np.sum(values**2) / (8 * np.pi))


class Counts(Galaxies):
    """a_ℓm = Σ w Y* / α − mask_ℓm, where α makes the monopole vanish. The mask is a map, or Σ w δ
    of randoms. Their shot noise is spread as that of the galaxies is.

    Attributes:
        share_of_randoms: In the noise.
    """

    def __init__(self, points: PointSet, footprint: PointSet | Weights) -> None:
        self.points, self._footprint = points, footprint
        self.key, cells = digest(points.key, footprint.key), points.cells
        if isinstance(footprint, PointSet):
            self.mask, self.mask_points = footprint.weights, footprint
            integral, squares = footprint.cells.total((1, 0)), footprint.cells.total((2, 0))
        else:
            self.mask, self.mask_points = footprint, None
            integral, squares = footprint.integral, 0.0
        self._alpha = cells.total((1, 0)) / integral
        total = cells.total((0, 1)) / self._alpha**2 + squares
        self.noise = Density(points, (0, 1), total / cells.total((0, 1)))
        self.share_of_randoms = squares / total
        fourth = self.noise.scale**2 * cells.total((0, 2))
        self.coincidences = Coincidences(integral, squares, total, 0.0, fourth)

    def measure(self) -> Sums:
        lmax, sums = self.points.lmax, self.coincidences
        modes = self.points.modes("weights", lmax) / self._alpha
        modes -= self.mask.modes(lmax, iterated=True)
        return Sums(modes, sums.v / (4 * np.pi), np.sqrt([sums.ww]))

    def hold(self) -> None:
        _ = self.points.whole, isinstance(self._footprint, PointSet) and self._footprint.whole

    def observe(self, signal: Array, variance: float, rng: np.random.Generator) -> Sums:
        """A Gaussian density on the footprint, and noise of random signs at the galaxies."""
        lmax, (places, weights, _) = self.points.lmax, self.points.whole
        noise = rng.choice([-1.0, 1.0], len(weights)) * weights
        noise *= np.sqrt(self.noise.scale) * self._noise_amplitude(variance)
        if isinstance(self._footprint, PointSet):
            randoms = self._footprint.whole
            shared = randoms.weights * at_places(randoms.places, signal)[0]
            places, values = np.vstack([places, randoms.places]), np.append(noise, shared)
            return Sums(to_modes(places, values[None], lmax), values @ values / (4 * np.pi), shared)
        seen = self._footprint.analysis(self._footprint.synthesis(signal))
        return Sums(seen + to_modes(places, noise[None], lmax), noise @ noise / (4 * np.pi))
