"""Probes z of one band, and the responses S^ac z of equation (2) in this package's docstring."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from ....common import Array
from ....parallel.workers import in_threads
from ...estimator.own_mean import centred
from ...estimator.pixel_covariance import PixelCovariance, Pulled
from ...geometry.base import Binning, Geometry
from .components import Components
from .removal import Removal

_BATCH, _IN_BATCH = 15, 300_000  # the sources that are transformed together, and their modes


class Probe:
    """A vector z of harmonic coefficients, as a scalar or as an E mode."""

    def __init__(self, geometry: Geometry, modes: Array, values: Array) -> None:
        self._geometry, self._modes, self._values = geometry, modes, values
        self._maps: dict[int, Array] = {}

    def maps(self, spin: int) -> Array:
        """Y z, (components, n_pixels)."""
        if spin not in self._maps:
            coefficients = np.zeros((2 if spin else 1, len(self._geometry.is_real)), complex)
            coefficients[0, self._modes] = self._values
            self._maps[spin] = self._geometry.synthesis(coefficients, spin)
        return self._maps[spin]

    def dot(self, coefficients: Array) -> Array:
        """The real inner product of z with each row."""
        counts = 2 - self._geometry.is_real[self._modes]
        return (coefficients[:, self._modes].conj() @ (counts * self._values)).real

    def centred(self, mask_modes: Array) -> "Probe":
        """The adjoint of `own_mean.centred`: with the monopole that makes its masked mean zero."""
        others = self._modes != 0
        rest = Probe(self._geometry, self._modes[others], self._values[others])
        monopole = -rest.dot(mask_modes[None]) / mask_modes[0].real
        return Probe(self._geometry, np.append(rest._modes, 0), np.append(rest._values, monopole))


def random_probe(geometry: Geometry, binning: Binning, band: int, seed: tuple[int, ...]) -> Probe:
    """Random phases in the modes of `band` = p, so that ⟨z z†⟩ = B_p."""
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


def responses(
    sigma: PixelCovariance,
    components: Components,
    masks: Mapping[str, str],
    probe: Probe,
    removal: Removal | None,
    own_means: Mapping[str, Array],
    binning: Binning,
    ends: tuple[int, int],
) -> Array:
    """S^ac z = Y† Σ^ac Y z, [(c, a), packed modes].

    `masks` names each field's mask: fields that share one share the transform Y† w Y z.
    `own_means` has the coefficients of the mask for each field that is centred.
    `ends` are the first multipole of the `binning`, and the one after its last.
    """
    with_mask = {key: name for name, key in masks.items()}

    @cache
    def pull(mask: str, spin: int, own: Probe) -> Array:
        return sigma.pull(with_mask[mask], own.maps(spin))

    without_mean = {masks[name]: probe.centred(modes) for name, modes in own_means.items()}
    sources: dict[tuple[str, int], Pulled] = {}
    turned = cache(lambda own: _turn(own.maps(2)))
    for name, spin in sigma.spins.items():
        own = without_mean[masks[name]] if name in own_means else probe
        sources[name, 0] = Pulled(name, own.maps(spin), pull(masks[name], spin, own))
        if spin:  # the B probe is the E probe turned by 45°, and masks commute with the turn
            sources[name, 1] = Pulled(name, turned(own), _turn(sources[name, 0].modes))
    found = np.empty((components.count, 2 * sum(map(len, binning.modes))))

    def respond(job: tuple[str, list[tuple[str, int]]]) -> None:
        target, batch = job
        low = 0 if target in own_means else ends[0]  # the mean is in the monopole
        pushed = sigma.push(target, [sources[c] for c in batch], low, ends[1])
        for (source, component), rows in zip(batch, pushed, strict=True):
            if target in own_means:
                rows = centred(rows, own_means[target])
            if removal:
                rows += removal.correction(target, source, component, probe.dot)
            found[components.places(source, target)[component]] = binning.packed(rows)

    most, jobs = max(min(_BATCH, _IN_BATCH // len(sigma.geometry.is_real)), 1), []
    for target in sigma.spins:
        linked = [c for c in sources if (target, c[0]) in sigma.spectra]
        count = -(-len(linked) // most)
        jobs += [(target, linked[start::count]) for start in range(count)]
    list(in_threads(respond, jobs))
    return found


def _turn(pair: Array) -> Array:
    return np.array([-pair[1], pair[0]])
