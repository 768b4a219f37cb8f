"""The usual mistakes in preparing data, tried on a data vector that lies far from its model.

A wrong cosmology or bias mostly scales each tracer's signal, and tilts the spectra. So every trial
refits a factor for each tracer, within what they could do, and one tilt.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..common import Array
from ..survey.spectra.selection import Selection
from ..whitening import Whitening

_FACTOR, _FACTOR_WITH_FREE_BIAS, _ANY_FACTOR = 1.5, 4.0, 1e12  # on a tracer's signal, up or down
_COMMON_FACTOR = 4.0  # on all signals, between two cosmologies within wide priors
_NEARLY = 1.05  # a factor within this of its limit has reached it
_TILT = 0.3  # in d ln C / d ln ℓ
_PRICE = 10.0  # in χ², of each further number that a suspect fits
_SIGNIFICANT = 25.0  # in χ²
_LARGE_OFFSET = 0.25  # of a spectrum's weakest band; a smaller one may be the model's shape
_MOST_SUSPECTS = 4
EXPLAINED = 0.8
"""The share of the excess in χ² that an explanation must remove."""


class Suspect(NamedTuple):
    kind: Literal["sign", "component", "noise", "factor"]
    tracers: tuple[str, ...]


class Trial(NamedTuple):
    suspects: tuple[Suspect, ...]
    chi2: float
    factors: dict[str, float]
    """On each tracer's signal."""
    offsets: dict[str, float]
    """The constants that were added to auto-spectra."""


class Trials:
    def __init__(
        self,
        selection: Selection,
        types: Mapping[str, str],
        free: Collection[str],
        data: Array,
        model: Array,
        whitening: Whitening,
        *,
        any_amplitude: bool,
    ) -> None:
        """`types` are those of the fitted tracers, and `free` the parameters that a fit varies.

        With `any_amplitude`, the factors are counted from the one that suits all tracers best.
        """
        self._selection, self._types, self._free = selection, types, free
        self._model, self._whitening, self._data = model, whitening, whitening.whiten(data)
        self._names = list(types)
        self._in_block = np.zeros((len(selection), len(selection.blocks)))
        for column, (_, place) in enumerate(selection):
            self._in_block[place, column] = 1
        self._powers = np.array([[s.pair.count(name) for name in types] for s in selection.spectra])
        self._signal = self._templates(model)
        self._any_amplitude = any_amplitude

    def innocent(self) -> Trial:
        return self._fit(())

    def lacks_shear(self, trial: Trial) -> bool:
        """Whether some shear has even less signal than the trial can allow."""
        shears = (name for name in self._names if self._types[name] == "shear")
        common = np.exp(self._common_log_factor(self._signal[0].sum(axis=1)))
        return any(trial.factors[name] < common * _NEARLY / _FACTOR for name in shears)

    def explanation(self, innocent: Trial) -> Trial | None:
        """The few suspects that remove most of the excess which `innocent` leaves, if any do."""
        n_points, best = len(self._data), innocent
        enough = n_points + max((1 - EXPLAINED) * (best.chi2 - n_points), 3 * (2 * n_points) ** 0.5)
        for _ in range(_MOST_SUSPECTS):
            others = (suspect for suspect in self._suspects() if suspect not in best.suspects)
            trials = (self._fit((*best.suspects, suspect)) for suspect in others)
            trial = min(filter(self._is_credible, trials), key=_cost, default=best)
            if _cost(trial) > _cost(best) - _SIGNIFICANT:
                return None
            if (best := trial).chi2 < enough:
                return best
        return None

    def _common_log_factor(self, model: Array) -> float:
        """`model` is whitened."""
        if not self._any_amplitude or (overlap := model @ self._data) <= 0:
            return 0.0
        limit = np.log(_COMMON_FACTOR)
        return float(np.clip(np.log(overlap / (model @ model)) / 2, -limit, limit))

    def _suspects(self) -> Iterator[Suspect]:
        """Of those that fit alike, the likelier comes first."""
        shear = tuple(name for name in self._names if self._types[name] == "shear")
        of_shear = [shear, *((name,) for name in shear)] if shear else []
        groups = list(dict.fromkeys([*of_shear, *((n,) for n in self._names), tuple(self._names)]))
        yield from (Suspect("sign", group) for group in groups)
        yield from (Suspect("component", group) for group in dict.fromkeys(of_shear))
        for group in groups:
            if not any(f"{name}_shot" in self._free for name in group):
                yield Suspect("noise", group)
            yield Suspect("factor", group)

    def _is_credible(self, trial: Trial) -> bool:
        def is_large(name: str) -> bool:
            signal = np.abs(self._model[self._auto(name, ("00", "EE")) > 0])
            return bool(len(signal) and abs(trial.offsets[name]) > _LARGE_OFFSET * signal.min())

        return all(is_large(name) for name in _accused(trial.suspects, "noise"))

    def _auto(self, name: str, components: Collection[str] = ("00", "EE", "BB")) -> Array:
        """1 at the points of a tracer's auto-spectra, and 0 elsewhere."""
        spectra = self._selection.spectra
        return self._in_block @ [s.a == s.b == name and s.component in components for s in spectra]

    def _templates(self, model: Array) -> tuple[Array, Array]:
        """Each block of a model, whitened, and its derivative by the tilt; (n_points, n_blocks)."""
        log_ell = np.log(self._selection.ells + 0.5)
        blocks, lever = model[:, None] * self._in_block, (log_ell - log_ell.mean())[:, None]
        return self._whitening.whiten(blocks), self._whitening.whiten(blocks * lever)

    def _mirrored(self, names: Collection[str]) -> Array:
        """The model if these tracers have one component of the shear reversed. That turns half of
        their E power into B, and averages their correlation with any other field away."""
        model, blocks = self._model.copy(), list(self._selection)
        e_modes = {
            b.spectrum.pair: (b.ells, at) for b, at in blocks if b.spectrum.component == "EE"
        }
        for block, place in blocks:
            pair = block.spectrum.pair
            count = sum(name in names for name in pair)
            if count == 2 and block.spectrum.component in ("EE", "BB") and pair in e_modes:
                ells, at = e_modes[pair]
                model[place] = np.interp(block.ells, ells, self._model[at]) / 2
            elif count:
                model[place] = 0
        return model

    def _fit(self, suspects: tuple[Suspect, ...]) -> Trial:
        from scipy.optimize import least_squares

        mirrored, scaled = _accused(suspects, "component"), _accused(suspects, "factor")
        level, slope = self._templates(self._mirrored(mirrored)) if mirrored else self._signal
        reversals = [
            sum(s.kind == "sign" and n in s.tracers for s in suspects) for n in self._names
        ]
        signs = (-1.0) ** (self._powers @ reversals)
        # A map in other units has other noise too.
        noisy = list(dict.fromkeys([*_accused(suspects, "noise"), *scaled]))
        constants = np.zeros((len(self._data), len(noisy)))
        for column, name in enumerate(noisy):
            constants[:, column] = self._whitening.whiten(self._auto(name))
        to_offsets = np.linalg.pinv(constants)

        def left(x: Array) -> Array:
            """`x` is the logs of the factors, and then the tilt."""
            amplitudes = signs * np.exp(self._powers @ x[:-1])
            return self._data - level @ amplitudes - x[-1] * (slope @ amplitudes)

        def residual(x: Array) -> Array:
            vector = left(x)
            return vector - constants @ (to_offsets @ vector)

        limits = np.array([*(np.log(self._largest(name, scaled)) for name in self._names), _TILT])
        start = np.append(np.full(len(self._names), self._common_log_factor(level @ signs)), 0)
        found = least_squares(residual, start, bounds=(start - limits, start + limits), ftol=1e-4)
        return Trial(
            suspects,
            2 * float(found.cost),
            dict(zip(self._names, np.exp(found.x[:-1]), strict=True)),
            dict(zip(noisy, to_offsets @ left(found.x), strict=True)),
        )

    def _largest(self, name: str, scaled: Collection[str]) -> float:
        if name in scaled:
            return _ANY_FACTOR
        return _FACTOR_WITH_FREE_BIAS if f"{name}_bias" in self._free else _FACTOR


def _accused(suspects: Sequence[Suspect], kind: str) -> list[str]:
    return [name for suspect in suspects if suspect.kind == kind for name in suspect.tracers]


def _cost(trial: Trial) -> float:
    """Rounded, so that of two equal explanations the first wins."""
    n_numbers = len(trial.offsets) + len(_accused(trial.suspects, "factor"))
    return float(f"{trial.chi2:.3g}") + _PRICE * n_numbers
