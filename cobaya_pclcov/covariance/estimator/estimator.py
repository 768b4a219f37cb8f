"""The pseudo-Cℓ estimator: maps in, decoupled and debiased bandpowers out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...common import Array, InputError
from ..fields import Pair, Signal, Spectrum, pairs_of
from ..workspace import Workspace
from .decoupling import Decoupling
from .deprojection import Projector, deprojection_bias


class Estimator:
    """Measures bandpowers from maps, with the biases of noise and deprojection subtracted.

    Args:
        workspace: The masks, noise and bands.
        spectra: The data vector, which runs by spectrum and then by band.
        templates: The contaminants to deproject from each field, each shaped like its maps.
        signal: The spectra from which the bias of deprojection is computed; needed only then.
        modelled_noise: Whether to subtract the bias of the noise that simulations draw, even where
            a coupled one was stated.
    """

    def __init__(
        self,
        workspace: Workspace,
        spectra: Sequence[Spectrum],
        *,
        templates: Mapping[str, Iterable[Array]] | None = None,
        signal: Signal | None = None,
        modelled_noise: bool = False,
    ) -> None:
        self._workspace = workspace
        pairs = pairs_of(spectra)
        self._names = list(dict.fromkeys(name for pair in pairs for name in pair))
        workspace.prepare_couplings(pairs)
        self._decoupling = Decoupling(workspace, spectra)
        self._binning = workspace.binning
        self._projectors = {
            name: Projector(workspace.fields[name], maps)
            for name, maps in (templates or {}).items()
        }
        self._bias = self._decoupling.vector(lambda pair: self._noise_bias(pair, modelled_noise))
        if self._projectors:
            if signal is None:
                raise InputError("Deprojection needs `signal`, to compute the bias that it causes.")
            bias = deprojection_bias(workspace, signal, self._projectors, pairs)
            self._bias += self._decoupling.vector(bias.__getitem__)

    def __call__(self, maps: Mapping[str, Array]) -> Array:
        """The data vector of unmasked `maps` by field: one for spin 0, (Q, U) for spin 2."""
        rows: list[Array] = []
        places = {}
        for name in self._names:
            coefficients = self._coefficients(name, maps[name])
            places[name] = slice(len(rows), len(rows) + len(coefficients))
            rows.extend(coefficients)
        coupled = self._binning.spectra(rows)
        measured = self._decoupling.vector(lambda pair: coupled[places[pair[0]], places[pair[1]]])
        return measured - self._bias

    def _coefficients(self, name: str, maps: Array) -> Array:
        field = self._workspace.fields[name]
        if np.size(maps) != field.size * field.weights.size:
            raise InputError(f"The field '{name}' needs {field.size} map(s) shaped like its mask.")
        masked = np.where(field.weights > 0, np.reshape(maps, (field.size, -1)), 0) * field.weights
        if not np.isfinite(masked.sum()):
            raise InputError(f"The map of '{name}' is not finite everywhere inside its mask.")
        if name in self._projectors:
            self._projectors[name].remove(masked)
        return self._workspace.geometry.analysis(masked, field.spin)

    def _noise_bias(self, pair: Pair, modelled: bool) -> Array:
        workspace, (a, b) = self._workspace, pair
        if a != b:
            fields = workspace.fields
            return np.zeros((fields[a].size, fields[b].size, len(workspace.bands)))
        noise, unit = workspace.noise[a], workspace.unit(a)
        if noise.stated is not None and not modelled:
            return (unit * noise.stated) @ workspace.band_means.T
        bias = noise.level * noise.mean_square_weight * unit @ workspace.band_means.T
        if noise.coloured.any():
            coloured = (unit * noise.coloured).reshape(len(unit) ** 2, -1)
            bias += workspace.coupling(a, a).couple(coloured).reshape(bias.shape)
        return bias
