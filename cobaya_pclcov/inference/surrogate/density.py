"""The posterior of a polynomial prediction, with its gradient, for many points at once."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...common import Array
from ...parallel.compiled import compiled
from ..posterior import Posterior


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Sparse polynomials, end to end, in the coordinates (y − centre) / scale. The last outputs are
    the scalars, and the others give each data term's residual as offset + mixing @ outputs."""

    centre: Array
    scale: Array
    shapes: Array
    """(n_blocks, 2): the outputs and the terms of each."""
    parents: Array
    factors: Array
    coefficients: Array
    mixings: list[Array]
    offsets: list[Array]
    ceilings: Array
    """Of the scalars. A polynomial could rise for ever where it has not been fitted."""
    walls: Array
    """As `walls_between` gives them."""


@dataclass(frozen=True, eq=False)
class SurrogateDensity:
    """It stands in for the `posterior`."""

    polynomials: Polynomials
    posterior: Posterior

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """ln p (m,) and its gradient (m, n), at points (m, n) within the prior."""
        own, prior = self.polynomials, self.posterior.chart.prior
        coordinates, outputs = self._outputs(points)
        pulls, scalars = np.empty_like(outputs), outputs[self._scalars]
        logp = prior.logp(points) + np.minimum(scalars, own.ceilings[:, None]).sum(axis=0)
        pulls[self._scalars] = scalars < own.ceilings[:, None]
        for term, mixing, place, residual in zip(
            self.posterior.terms, own.mixings, self._places, self._residuals(outputs), strict=True
        ):
            chi2 = np.einsum("ij,ij->j", residual, residual)
            logp += term.logp(chi2)
            pulls[place] = mixing.T @ (residual * -term.weight(chi2))
        gradient = np.zeros_like(coordinates)
        self._pass(coordinates, pulls, gradient)
        gradient = prior.gradient(points) + gradient.T / own.scale
        if len(own.walls):
            beyond = self._beyond(points)
            return logp - np.sum(beyond**2, axis=1) / 2, gradient - beyond @ own.walls[:, :-1]
        return logp, gradient

    def objective(self, points: Array) -> tuple[Array, Array]:
        """For `climb`."""
        outputs = self._outputs(points)[1]
        pairs = zip(self.posterior.terms, self._residuals(outputs), strict=True)
        residuals = [self._beyond(points), *(term.scaled(r.T) for term, r in pairs)]
        return np.hstack(residuals), np.minimum(outputs[self._scalars].T, self.polynomials.ceilings)

    @cached_property
    def _places(self) -> list[slice]:
        ends = np.cumsum([0, *(mixing.shape[1] for mixing in self.polynomials.mixings)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @cached_property
    def _scalars(self) -> slice:
        return slice(sum(mixing.shape[1] for mixing in self.polynomials.mixings), None)

    def _beyond(self, points: Array) -> Array:
        walls = self.polynomials.walls
        return np.maximum(points @ walls[:, :-1].T + walls[:, -1], 0)

    def _residuals(self, outputs: Array) -> list[Array]:
        parts = zip(self.polynomials.mixings, self.polynomials.offsets, self._places, strict=True)
        return [mixing @ outputs[place] + offset[:, None] for mixing, offset, place in parts]

    def _outputs(self, points: Array) -> tuple[Array, Array]:
        own = self.polynomials
        coordinates = np.ascontiguousarray(((points - own.centre) / own.scale).T)
        outputs = np.empty((own.shapes[:, 0].sum(), len(points)))
        self._pass(coordinates, outputs, np.empty((0, 0)))
        return coordinates, outputs

    def _pass(self, coordinates: Array, outputs: Array, gradient: Array) -> None:
        own = self.polynomials
        work = np.empty((2, own.shapes[:, 1].max(), coordinates.shape[1]))
        arrays = own.shapes, own.parents, own.factors, own.coefficients
        compiled(_through_blocks)(*arrays, coordinates, outputs, gradient, *work)


def _through_blocks(
    shapes: Array,
    parents: Array,
    factors: Array,
    coefficients: Array,
    coordinates: Array,
    outputs: Array,
    gradient: Array,
    terms: Array,
    pulls: Array,
) -> None:
    """Fills `outputs`, if `gradient` is empty. Else they hold derivatives with respect to the
    outputs, and `gradient` gains those with respect to the coordinates. Points run along rows."""
    count, row, first, start = coordinates.shape[1], 0, 0, 0
    for i in range(count):
        terms[0, i] = 1.0
    for block in range(len(shapes)):
        height, width = shapes[block, 0], shapes[block, 1]
        matrix = coefficients[start : start + height * width].reshape(height, width)
        for t in range(1, width):
            new, old, x = terms[t], terms[parents[first + t]], coordinates[factors[first + t]]
            for i in range(count):
                new[i] = old[i] * x[i]
        if len(gradient) == 0:
            np.dot(matrix, terms[:width], outputs[row : row + height])
        else:
            np.dot(matrix.T, outputs[row : row + height], pulls[:width])
            for t in range(width - 1, 0, -1):
                parent, axis = parents[first + t], factors[first + t]
                pull, old, x = pulls[t], terms[parent], coordinates[axis]
                to_parent, to_axis = pulls[parent], gradient[axis]
                for i in range(count):
                    to_parent[i] += pull[i] * x[i]
                for i in range(count):
                    to_axis[i] += pull[i] * old[i]
        row, first, start = row + height, first + width, start + height * width
