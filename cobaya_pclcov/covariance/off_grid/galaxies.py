"""Shear and density from catalogues, without pixels (Wolz et al., arXiv:2407.21013)."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from ...common import Array, digest
from .base import Coincidences, OffGrid, Sums
from .common_rows import CommonRows, SharedRows
from .other_pixels import Weights
from .point_sets import Density, PointSet, at_places, to_modes


class Deviates:
    """The random numbers of one simulation. A row has the same in every catalogue that holds it."""

    def __init__(self, rng: np.random.Generator, common: Collection[CommonRows]) -> None:
        self._rng, self._common = rng, common
        self._drawn: dict[str, Array] = {}

    def is_shared(self, points: PointSet) -> bool:
        return any(points.key == own.key for common in self._common for own in common.sets)

    def uniform(self, points: PointSet) -> Array:
        return self._aligned(points, self._rng.random(len(points.whole.weights)))

    def signs(self, points: PointSet) -> Array:
        return self._aligned(points, self._rng.choice([-1.0, 1.0], len(points.whole.weights)))

    def _aligned(self, points: PointSet, values: Array) -> Array:
        for common in self._common:
            for own, other in (common.sets, common.sets[::-1]):
                if own.key == points.key and other.key in self._drawn:
                    values[common.indices_in(own)] = self._drawn[other.key][
                        common.indices_in(other)
                    ]
        self._drawn[points.key] = values
        return values


class Galaxies(OffGrid, ABC):
    coincidences: Coincidences
    points: PointSet
    mask_points: PointSet | None
    """Those whose weights are the mask; None if that is a map."""
    scale: float = 1.0
    """By which the values of its `points` are multiplied."""

    @abstractmethod
    def measure(self) -> Sums:
        """Of the data."""

    @abstractmethod
    def observe(self, signal: Array, variance: float, deviates: Deviates) -> Sums:
        """Of a simulated sky, with noise. `signal` are its coefficients (components, n_modes), and
        `variance` is what is expected of each component at a point."""

    def points_of(self, *, of_mask: bool) -> PointSet:
        return self.mask_points if of_mask and self.mask_points else self.points

    def shared_with(self, other: "Galaxies", *, of_masks: bool) -> SharedRows | None:
        """With a field of its own kind; None if chance explains all the rows that meet."""
        common = CommonRows(self.points_of(of_mask=of_masks), other.points_of(of_mask=of_masks))
        if not common.true_share:
            return None
        # Shapes that meet by chance are left out with the rest: that is true of their weights too.
        scale = 1.0 if isinstance(self, Shapes) else common.true_share
        if not of_masks:
            return SharedRows(common, scale * self.scale * other.scale, False, 0.0)
        return SharedRows(common, scale, True, scale * common.products / (4 * np.pi))

    def own_rows(self) -> list[SharedRows]:
        """Its noise, as what it shares with itself."""
        kinds = {self.points is self.mask_points, self.mask_points is not None}
        return [rows for kind in sorted(kinds) if (rows := self.shared_with(self, of_masks=kind))]

    def _noise_amplitude(self, variance: float, elsewhere: float = 0) -> float:
        """The catalogue's own variance holds that of the signal, which simulations draw anew; and
        a share that may be drawn `elsewhere`."""
        return np.sqrt(max(1 - self.coincidences.signal_share(variance) - elsewhere, 0))


class Shapes(Galaxies):
    """a_ℓm = Σ w e Y*. The mask is Σ w δ, and the noise is Σ w² |e|² δ / 2."""

    def __init__(self, points: PointSet) -> None:
        self.points, self.mask_points, self.key = points, points, points.key
        self.mask, self.noise = points.weights, Density(points, (0, 1), 1.0)
        self.coincidences = Coincidences(points.cells.total((2, 0)), points.cells.total((0, 1)))

    def measure(self) -> Sums:
        points = self.points
        return Sums(points.modes("values", points.lmax), self.coincidences.v / (4 * np.pi))

    def observe(self, signal: Array, variance: float, deviates: Deviates) -> Sums:
        """The noise is the catalogue's own shapes, turned at random."""
        places, weights, (e1, e2) = self.points.whole
        turned = (e1 + 1j * e2) * np.exp(2j * np.pi * deviates.uniform(self.points))
        values = weights * at_places(places, signal)
        values += self._noise_amplitude(variance) * np.array([turned.real, turned.imag])
        return self.sums_of(values)

    def sums_of(self, values: Array) -> Sums:
        """Of simulated values."""
        modes = to_modes(self.points.whole.places, values, self.points.lmax)
        return Sums(modes, np.sum(values**2) / (8 * np.pi), {self.points.key: values})


class Counts(Galaxies):
    """a_ℓm = Σ w Y* / α − mask_ℓm, where α makes the monopole vanish. The mask is a map, or Σ w δ
    of randoms. Their shot noise is spread as that of the galaxies is.

    Attributes:
        share_of_randoms: In the noise.
    """

    def __init__(self, points: PointSet, footprint: PointSet | Weights) -> None:
        self.points, self.footprint = points, footprint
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
        self.share_of_randoms, self.scale = squares / total, 1 / self._alpha
        self.coincidences = Coincidences(squares, total)

    def measure(self) -> Sums:
        lmax = self.points.lmax
        modes = self.points.modes("weights", lmax) / self._alpha
        modes -= self.mask.modes(lmax, iterated=True)
        return Sums(modes, self.coincidences.v / (4 * np.pi))

    def observe(self, signal: Array, variance: float, deviates: Deviates) -> Sums:
        """A Gaussian density on the footprint, and noise of random signs at the galaxies. That of
        the randoms is drawn where they lie if another field shares any rows."""
        points, footprint = self.points, self.footprint
        noise = deviates.signs(points) * points.whole.weights * np.sqrt(self.noise.scale)
        if not isinstance(footprint, PointSet):
            noise *= self._noise_amplitude(variance)
            modes = footprint.analysis(footprint.synthesis(signal))
            modes += to_modes(points.whole.places, noise[None], points.lmax)
            return Sums(modes, noise @ noise / (4 * np.pi), {points.key: noise[None]})
        seen = at_places(footprint.whole.places, signal)[0]
        is_shared = deviates.is_shared(points) or deviates.is_shared(footprint)
        if is_shared:
            seen += deviates.signs(footprint)
        seen *= footprint.whole.weights
        noise *= self._noise_amplitude(variance, self.share_of_randoms if is_shared else 0)
        places = np.vstack([points.whole.places, footprint.whole.places])
        values = np.append(noise, seen)
        return Sums(
            to_modes(places, values[None], points.lmax),
            values @ values / (4 * np.pi),
            {points.key: noise[None], footprint.key: seen[None]},
        )
