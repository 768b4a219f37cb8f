"""The sampled parameters that change the cosmology, as coordinates between −1 and 1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..inference.chart import SimplePrior
from ..spectra.parameters import complete

# Sampled in logarithms, down to these values. Below them the direct calculation serves.
LOGARITHMIC = {"omegam": 0.08, "omch2": 0.02, "H0": 20, "sigma8": 0.2, "S8": 0.2, "As": 1e-10}
# The tables bend sharply towards massless neutrinos, but much less in √(mnu − this).
_FLOORS = {"mnu": -0.008}
_PROBES = 64


class Marginal(NamedTuple):
    """What matters of a parameter's prior, and where to start looking."""

    low: float
    high: float
    mean: float
    sigma: float
    """Infinite unless the prior is Gaussian; `Space.log_prior` has any other shape."""
    start: float


@dataclass(frozen=True, eq=False)
class Space:
    cosmological: Mapping[str, Marginal]
    """The coordinates."""
    is_slow: Array
    """Whether each needs a run of the Boltzmann code."""
    amplitude: int | None
    """The one that sets the amplitude of P(k) and needs no such run, if there is one."""
    nuisance: Mapping[str, Marginal]
    """The other parameters that the likelihoods vary."""
    inputs: Callable[[Mapping[str, float]], dict[str, float]]
    """From values of all these, to what the components are given."""
    log_prior: Callable[[Mapping[str, float]], float] | None
    """Likewise, to the external priors and to those that are neither flat nor Gaussian."""

    @property
    def cache_key(self) -> tuple[object, ...]:
        """The functions count by their values at scattered points."""
        rng, prior, probes = np.random.default_rng(0), self.nuisance_prior, []
        for _ in range(_PROBES):
            values = self.values(rng.uniform(-1, 1, len(self)))
            nuisance = self.nuisance_starts + prior.widths * rng.uniform(-1, 1, len(prior))
            named = self.named(values, np.clip(nuisance, prior.low, prior.high))
            with np.errstate(all="ignore"):
                probes.append((self.inputs(named), self.log_prior and self.log_prior(named)))
        return self.cosmological, self.is_slow, self.amplitude, self.nuisance, probes

    def __len__(self) -> int:
        return len(self.cosmological)

    @cached_property
    def is_log(self) -> Array:
        priors = self.cosmological.items()
        return np.array([p.high > 2 * LOGARITHMIC.get(name, np.inf) for name, p in priors], bool)

    @cached_property
    def ends(self) -> Array:
        """Of the coordinates, (2, n): their parameters, or the logarithms of those."""
        ends = np.array([prior[:2] for prior in self.cosmological.values()]).T
        floors = [LOGARITHMIC.get(name, 0) for name in self.cosmological]
        ends[0] = np.where(self.is_log, np.maximum(ends[0], floors), ends[0])
        return self._stretched(ends)

    @cached_property
    def floors(self) -> Array:
        """Coordinates, as `Polynomial` takes them."""
        floors = np.array([_FLOORS.get(name, np.nan) for name in self.cosmological])
        coordinates = self.coordinates(floors)
        return np.where(coordinates < -1, coordinates, np.nan)

    def _stretched(self, values: Array) -> Array:
        return np.log(np.maximum(values, 1e-300), out=np.array(values, float), where=self.is_log)

    def coordinates(self, values: Array) -> Array:
        """Of values (..., n) of the cosmological parameters."""
        low, high = self.ends
        return 2 * (self._stretched(values) - low) / (high - low) - 1

    def values(self, coordinates: Array) -> Array:
        low, high = self.ends
        stretched = low + (high - low) * (np.asarray(coordinates) + 1) / 2
        return np.exp(stretched, out=stretched, where=self.is_log)

    @cached_property
    def nuisance_prior(self) -> SimplePrior:
        low, high, mean, sigma, _ = np.reshape(list(self.nuisance.values()), (-1, 5)).T
        return SimplePrior(low, high, mean, sigma**-2.0, 0 * mean)

    @cached_property
    def nuisance_starts(self) -> Array:
        return np.array([prior.start for prior in self.nuisance.values()])

    def named(self, values: Array, nuisance: Array) -> dict[str, float]:
        both = np.append(values, nuisance).tolist()
        return dict(zip([*self.cosmological, *self.nuisance], both, strict=True))

    def point(self, coordinates: Array, nuisance: Array | None = None) -> dict[str, float]:
        """The components' inputs. Nuisance parameters default to their starting values."""
        given = self.nuisance_starts if nuisance is None else nuisance
        return self.inputs(self.named(self.values(coordinates), given))

    def cosmologies(self, values: Array) -> Array:
        """What CCL is given at values (m, n), as records."""
        with np.errstate(all="ignore"):
            rows = [complete(self.inputs(self.named(x, self.nuisance_starts))) for x in values]
        return np.array([tuple(row.values()) for row in rows], [(name, float) for name in rows[0]])

    def gives(self, values: Array, cosmologies: Array) -> bool:
        """Whether those are still its `cosmologies`: a function may have changed since."""
        now = self.cosmologies(values)
        return now.dtype == cosmologies.dtype and all(
            np.allclose(now[name], cosmologies[name], 1e-12, 0, equal_nan=True)
            for name in now.dtype.names or ()
        )
