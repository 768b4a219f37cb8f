"""The pseudo-Cℓ estimator: maps in, decoupled and debiased bandpowers out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...common import Array, InputError
from ..fields import Pair, Signal, Spectrum, pairs_of, variance_of
from ..off_grid.base import Sums
from ..pixel_workspace import PixelWorkspace, for_signal
from ..workspace import Workspace
from .decoupling import Decoupling
from .deprojection import Projector, deprojection_bias
from .own_mean import centred, lost_share


class Estimator:
    """Measures bandpowers from maps, with the biases of noise and deprojection subtracted.

    Args:
        workspace: The masks, noise and bands.
        spectra: The data vector, which runs by spectrum and then by band.
        templates: The contaminants to deproject from each field, each shaped like its maps.
        signal: The spectra from which the bias of deprojection is computed; needed only then.
            They may go on to all the multipoles that the pixels hold.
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
        self._mask_modes = {
            name: field.off_grid.mask.modes(workspace.geometry.lmax, iterated=True)
            for name, field in workspace.fields.items()
            if name in self._names and field.off_grid and field.is_centred
        }
        self._lost = {name: lost_share(workspace, x) for name, x in self._mask_modes.items()}
        # In simulations, randoms carry the signal in place of their own noise.
        self._on_randoms = signal if modelled_noise else None
        self._bias = self._noise_bias([a for a, b in pairs if a == b], modelled_noise)
        if self._projectors:
            if signal is None:
                raise InputError("Deprojection needs `signal`, to compute the bias that it causes.")
            bias = deprojection_bias(*for_signal(workspace, signal), self._projectors, pairs)
            self._bias += self._decoupling.vector(bias.__getitem__)

    def __call__(self, maps: Mapping[str, Array | Sums]) -> Array:
        """The data vector of unmasked `maps` by field: one for spin 0, (Q, U) for spin 2."""
        rows: list[Array] = []
        places, sums = {}, {}
        for name in self._names:
            given = maps[name]
            sums[name] = given if isinstance(given, Sums) else Sums(self._coefficients(name, given))
            coefficients = sums[name].coefficients
            if name in self._mask_modes:
                coefficients = centred(coefficients, self._mask_modes[name])
            places[name] = slice(len(rows), len(rows) + len(coefficients))
            rows.extend(coefficients)
        spectra, workspace = self._binning.spectra(rows), self._workspace

        def coupled(pair: Pair) -> Array:
            a, b = pair
            white = sums[a].self_pairs if a == b else self._shared_noise(a, b, sums)
            if not white:
                return spectra[places[a], places[b]]
            lost = (self._lost.get(a, 0) + self._lost.get(b, 0)) / 2
            unit = workspace.unit(a) @ workspace.band_means.T - lost
            return spectra[places[a], places[b]] - white * unit

        return self._decoupling.vector(coupled) - self._bias

    def _shared_noise(self, a: str, b: str, sums: Mapping[str, Sums]) -> float:
        """The flat power of the randoms that two fields have in common."""
        fields, signal = self._workspace.fields, self._on_randoms
        if fields[a].mask_digest == fields[b].mask_digest:
            one, other = sums[a].shared, sums[b].shared
            return float(one @ other) / (4 * np.pi) if len(one) == len(other) else 0.0
        power = fields[a].shared_noise.get(b, 0.0)
        if power and signal:
            return power * variance_of(signal[a, b] if (a, b) in signal else signal[b, a])
        return power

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

    def _noise_bias(self, names: Sequence[str], modelled: bool) -> Array:
        """Of the data vector, in which these fields have spectra with themselves."""
        workspace, fields = self._workspace, self._workspace.fields
        biases, coloured = {}, []
        for name in names:
            noise, unit = workspace.noise[name], workspace.unit(name)
            if (off_grid := fields[name].off_grid) and off_grid.coincidences:
                continue
            if noise.stated is not None and not modelled:
                biases[name, name] = (unit * noise.stated) @ workspace.band_means.T
                continue
            white = noise.level * noise.mean_square_weight
            biases[name, name] = white * unit @ workspace.band_means.T
            if noise.coloured.any() or noise.beyond.any():
                coloured.append(name)
        if coloured:  # it couples as the signal does: by sums over pixels, and from beyond lmax
            geometry = (
                workspace.geometry.whole() if workspace.has_noise_beyond else workspace.geometry
            )
            sums = PixelWorkspace(workspace, geometry.pixel_sums(workspace.bands.edges[-1]))
            sums.prepare_windows((name, name) for name in coloured)
            for name in coloured:
                spectra = sums.unit(name) * sums.noise[name].coloured
                found = sums.coupled(name, spectra.reshape(-1, spectra.shape[-1]))
                biases[name, name] += found.reshape(biases[name, name].shape)

        def bias(pair: Pair) -> Array:
            shape = fields[pair[0]].size, fields[pair[1]].size, len(workspace.bands)
            return biases.get(pair, np.zeros(shape))

        return self._decoupling.vector(bias)
