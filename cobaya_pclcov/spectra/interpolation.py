"""Chebyshev interpolation of a cosmology's tables over a box of parameters, checked against CCL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy import fft

from ..common import Array, log
from ..parallel.workers import Workers
from .cosmology import AMPLITUDE_DEFAULTS, Calculator
from .tables import Grid, RejectedPoint, Tables

Judge = Callable[[Tables, Tables], float]
"""The χ² of the difference between the predictions of two tables."""

TOLERANCE = 0.01  # in Δχ², at every check point
_CHECKS = 8
_MAX_NODES = 1500
_MAX_PER_AXIS = 33
_LOGARITHMIC = ("omegam", "sigma8", "As")


@dataclass(frozen=True)
class Box:
    """The ranges of the parameters that vary, and the values of the others."""

    ranges: Mapping[str, tuple[float, float]]
    fixed: Mapping[str, float]

    def coordinates(self, params: Mapping[str, float]) -> Array | None:
        """Where a point lies in [−1, 1]ⁿ, or None outside the box."""
        inside = all(low <= params[name] <= high for name, (low, high) in self.ranges.items())
        if not inside or any(params[name] != value for name, value in self.fixed.items()):
            return None
        scaled = [
            _scale(name, np.array([*ends, params[name]])) for name, ends in self.ranges.items()
        ]
        return np.clip([2 * (x - low) / (high - low) - 1 for low, high, x in scaled], -1, 1)

    def point(self, coordinates: Sequence[float] | Array) -> dict[str, float]:
        params = dict(self.fixed)
        for (name, ends), x in zip(self.ranges.items(), coordinates, strict=True):
            value = np.interp(x, [-1, 1], _scale(name, np.array(ends)))
            params[name] = float(np.exp(value) if name in _LOGARITHMIC else value)
        return params


def _scale(name: str, values: Array) -> Array:
    return np.log(values) if name in _LOGARITHMIC else values


class Interpolant:
    def __init__(self, box: Box, grid: Grid, values: Array) -> None:
        """`values` holds `Tables.to_logs` at Chebyshev–Lobatto nodes, one axis per parameter."""
        self.box, self._grid, self.sizes = box, grid, values.shape[:-1]
        coefficients = fft.dctn(values, type=1, axes=range(len(self.sizes)))
        self._coefficients = coefficients.reshape(-1, values.shape[-1])

    def __call__(self, params: Mapping[str, float]) -> Tables | None:
        """None outside the box: it never extrapolates."""
        coordinates = self.box.coordinates(params)
        return None if coordinates is None else self.at(coordinates)

    def at(self, coordinates: Array, *, truncate: int | None = None) -> Tables:
        """`truncate` leaves out the highest order along that axis."""
        bases = []
        for axis, (x, size) in enumerate(zip(coordinates, self.sizes, strict=True)):
            basis = np.cos(np.arange(size) * np.arccos(x)) / (size - 1)
            basis[0] /= 2
            basis[-1] *= 0 if axis == truncate else 0.5
            bases.append(basis)
        weights = reduce(np.multiply.outer, bases).ravel()
        return Tables.from_logs(weights @ self._coefficients, self._grid)


class Builder:
    """Refines the nodes, which nest, until the interpolant passes its check."""

    def __init__(self, calculator: Calculator, box: Box, grid: Grid, workers: Workers) -> None:
        self._calculator, self._box, self._grid, self._workers = calculator, box, grid, workers
        self._logs: dict[tuple[float, ...], Array] = {}
        # Spread by the Chebyshev density, so that the edges of the box are checked too.
        rng = np.random.default_rng(0)
        strata = [rng.permutation(_CHECKS) + rng.uniform(0.2, 0.8, _CHECKS) for _ in box.ranges]
        self._checks = [tuple(x) for x in np.cos(np.pi * np.transpose(strata) / _CHECKS)]

    @property
    def n_points(self) -> int:
        return len(self._logs)

    def state(self) -> dict[str, Array]:
        """Every point computed so far, for `restore`."""
        return {"points": np.array(list(self._logs)), "logs": np.array(list(self._logs.values()))}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._logs.update(zip(map(tuple, state["points"]), state["logs"], strict=True))

    def build(self, judge: Judge) -> Interpolant | None:
        """None, after a warning, if direct CCL has to serve."""
        sizes = [9 if name == "omegam" else 5 for name in self._box.ranges]
        try:
            if np.prod(sizes) > _MAX_NODES:
                raise RejectedPoint(f"{len(sizes)} parameters vary, which is too many")
            direct = [Tables.from_logs(logs, self._grid) for logs in self._evaluate(self._checks)]
            while True:
                axes = [np.round(np.cos(np.linspace(0, np.pi, size)), 14) for size in sizes]
                values = self._evaluate(list(product(*axes))).reshape(*sizes, -1)
                interpolant = Interpolant(self._box, self._grid, values)
                error, axis = self._workers.agree(self._assess(interpolant, direct, judge))
                summary = (
                    f"{' × '.join(map(str, sizes))} nodes in {', '.join(self._box.ranges)}: "
                    f"Δχ² ≤ {error:.2g} against direct CCL at {_CHECKS} other points"
                )
                if error <= TOLERANCE:
                    log.info("Interpolating CCL on %s.", summary)
                    return interpolant
                sizes[axis] = 2 * sizes[axis] - 1
                if sizes[axis] > _MAX_PER_AXIS or np.prod(sizes) > _MAX_NODES:
                    raise RejectedPoint(f"it reached only {summary}")
                log.info("Refining the interpolation, which has %s.", summary)
        except RejectedPoint as reason:
            log.warning(
                "Calling CCL at every step, which is slower, because the interpolation over the "
                "prior failed (%s). Fewer or narrower priors may let it succeed.",
                reason,
            )
            return None

    def _assess(
        self, interpolant: Interpolant, direct: Sequence[Tables], judge: Judge
    ) -> tuple[float, int]:
        """The largest error, and the axis whose highest order matters most."""
        points = [np.array(x) for x in self._checks]
        found = [interpolant.at(x) for x in points]
        error = max(map(judge, found, direct))
        if error <= TOLERANCE:
            return error, 0
        tails = [
            max(map(judge, found, (interpolant.at(x, truncate=axis) for x in points)))
            for axis in range(len(interpolant.sizes))
        ]
        return error, int(np.argmax(tails))

    def _evaluate(self, points: Sequence[tuple[float, ...]]) -> Array:
        # Points that differ only in amplitude go to one process, which runs CAMB once for them.
        is_shape = [name not in AMPLITUDE_DEFAULTS for name in self._box.ranges]
        groups: dict[bytes, list[tuple[float, ...]]] = {}
        for x in points:
            if x not in self._logs:
                groups.setdefault(np.compress(is_shape, x).tobytes(), []).append(x)

        def compute(key: bytes) -> dict[tuple[float, ...], Array] | RejectedPoint:
            try:
                tables = (
                    self._calculator.tables(self._box.point(x), self._grid) for x in groups[key]
                )
                return {x: t.to_logs() for x, t in zip(groups[key], tables, strict=True)}
            except RejectedPoint as reason:
                return reason

        for batch in self._workers.batches(compute, list(groups), "CCL nodes", threads=False):
            for result in batch.values():
                if isinstance(result, RejectedPoint):
                    raise result
                self._logs.update(result)
        return np.array([self._logs[x] for x in points])
