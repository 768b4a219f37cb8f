"""Probes of one band, and the response of the masked fields' covariance to them.

S^ac is the covariance of the masked harmonic coefficients of components a and c. Each Wick term is
Tr[B_q S^ac B_q' S^db]. If ⟨z z†⟩ = B_q', the binned cross-spectrum of S^ac z and S^bd z estimates
that trace, for every q at once. Components are numbered through the fields, in order.
"""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ..common import Array
from .geometry import Binning, Geometry
from .pixel_covariance import PixelCovariance


class Probe:
    """A vector z of harmonic coefficients, as a scalar or as an E mode."""

    def __init__(self, geometry: Geometry, modes: Array, values: Array) -> None:
        self._geometry, self._modes, self._values = geometry, modes, values
        self._maps: dict[int, Array] = {}

    def maps(self, spin: int) -> Array:
        if spin not in self._maps:
            coefficients = np.zeros((2 if spin else 1, len(self._geometry.is_real)), complex)
            coefficients[0, self._modes] = self._values
            self._maps[spin] = self._geometry.synthesis(coefficients, spin)
        return self._maps[spin]


def random_probe(geometry: Geometry, binning: Binning, band: int, seed: tuple[int, ...]) -> Probe:
    """Random phases, with the variance B_q'."""
    modes = binning.modes[band]
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(modes)))
    values = np.where(geometry.is_real[modes], np.sign(phases.real), phases / np.sqrt(2))
    return Probe(geometry, modes, values * np.sqrt(binning.weights[band]))


def basis_probe(geometry: Geometry, binning: Binning, band: int, index: int) -> Probe:
    """A member of the complete basis, whose estimates *sum* to the trace without error."""
    modes = binning.modes[band]
    is_real = geometry.is_real[modes]
    place = np.append(np.arange(len(modes)), np.flatnonzero(~is_real))[index]
    value = (1 if index < len(modes) else 1j) * (1 if is_real[place] else 0.5)
    return Probe(geometry, modes[[place]], value * np.sqrt(binning.weights[band][[place]]))


def responses(sigma: PixelCovariance, masks: Mapping[str, str], probe: Probe) -> Iterator[Array]:
    """S^ac z for each component c and, within that, each a. `masks` names each field's mask."""
    with_mask = {key: name for name, key in masks.items()}

    @cache
    def pull(mask: str, spin: int) -> Array:
        return sigma.pull(with_mask[mask], probe.maps(spin))

    for source, spin in sigma.spins.items():
        turns = [(probe.maps(spin), pull(masks[source], spin))]
        if spin:  # the B probe is the E probe turned by 45°, and masks commute with the turn
            turns.append((_turn(turns[0][0]), _turn(turns[0][1])))
        for turn in turns:
            for target, target_spin in sigma.spins.items():
                yield from sigma.geometry.analysis(sigma.push(target, source, *turn), target_spin)


def _turn(pair: Array) -> Array:
    return np.array([-pair[1], pair[0]])
