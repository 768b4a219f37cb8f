"""The pseudo-Cℓ estimator: maps in, decoupled and debiased bandpowers out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...common import Array, InputError
from ..fields import Pair, Signal, Spectrum, pairs_of
from ..off_grid.base import Sums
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
            name: Projector(workspace.fields[name], maps, workspace.geometry)
            for name, maps in (templates or {}).items()
        }
        self._bias = self._decoupling.vector(lambda pair: self._noise_bias(pair, modelled_noise))
        if self._projectors:
            if signal is None:
                raise InputError("Deprojection needs `signal`, to compute the bias that it causes.")
            bias = deprojection_bias(workspace, signal, self._projectors, pairs)
            self._bias += self._decoupling.vector(bias.__getitem__)

    def __call__(self, maps: Mapping[str, Array | Sums]) -> Array:
        """The data vector of unmasked `maps` by field: one for spin 0, (Q, U) for spin 2."""
        rows: list[Array] = []
        places, sums = {}, {}
        for name in self._names:
            given = maps[name]
            sums[name] = given if isinstance(given, Sums) else Sums(self._coefficients(name, given))
            places[name] = slice(len(rows), len(rows) + len(sums[name].coefficients))
            rows.extend(sums[name].coefficients)
        spectra, workspace = self._binning.spectra(rows), self._workspace

        def coupled(pair: Pair) -> Array:
            (a, b), white = pair, sums[pair[0]].self_pairs
            if a != b:
                is_shared = len({workspace.fields[name].mask_digest for name in pair}) == 1
                is_shared &= len(sums[a].shared) == len(sums[b].shared)
                white = sums[a].shared @ sums[b].shared / (4 * np.pi) if is_shared else 0
            bias = white * workspace.unit(a) @ workspace.band_means.T if white else 0
            return spectra[places[a], places[b]] - bias

        return self._decoupling.vector(coupled) - self._bias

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
        fields = workspace.fields
        if a != b or ((off_grid := fields[a].off_grid) and off_grid.coincidences):
            return np.zeros((fields[a].size, fields[b].size, len(workspace.bands)))
        noise, unit = workspace.noise[a], workspace.unit(a)
        if noise.stated is not None and not modelled:
            return (unit * noise.stated) @ workspace.band_means.T
        bias = noise.level * noise.mean_square_weight * unit @ workspace.band_means.T
        if noise.coloured.any():
            coloured = (unit * noise.coloured).reshape(len(unit) ** 2, -1)
            bias += workspace.coupling(a, a).couple(coloured).reshape(bias.shape)
        return bias
