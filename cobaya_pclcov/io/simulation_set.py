"""A folder of simulated bandpowers. docs/conventions.md describes the format."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common import Array, InputError
from ..covariance import Spectrum
from ..covariance.fields import Pair
from .files import Source, atomic_write

FORMAT = 1
MANIFEST = "manifest.json"
_SIGNAL = "signal.npy"
_SAME_SIGNAL = 1e-3  # of √(C_aa C_bb): releases of CCL and CAMB differ by less


class SimulationSet:
    """Decoupled bandpowers without the noise bias, in all bands and all E and B components.

    Get one from `SimulationSet.open`.

    Attributes:
        spectra: What each realization holds, in order.
        ells: The effective multipole of each band.
    """

    def __init__(self, folder: Path, manifest: Mapping[str, Any], signal: Array) -> None:
        self.folder = folder
        self.spectra = [Spectrum(*spectrum) for spectrum in manifest["spectra"]]
        self.edges, self.ells = np.array(manifest["edges"]), np.array(manifest["ells"])
        pairs = ((a, b) for a, b in manifest["signal_pairs"])
        self.signal: dict[Pair, Array] = dict(zip(pairs, signal, strict=True))
        self._setup = manifest["setup"]

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        """The set that `pclcov simulate` wrote into `folder`."""
        folder = Path(folder)
        source = Source("simulations", folder / MANIFEST)
        with source.reading("the manifest of a simulation set"):
            manifest = json.loads(source.text())
            source.check_format(manifest["format"], FORMAT)
            return cls(folder, manifest, np.load(folder / _SIGNAL))

    @classmethod
    def create(
        cls,
        folder: Path,
        setup: Mapping[str, Any],
        signal: Mapping[Pair, Array],
        spectra: Sequence[Spectrum],
        edges: Array,
        ells: Array,
    ) -> Self:
        if any(folder.glob("part-*.npz")):
            raise InputError(f"'{folder}' holds simulations but no {MANIFEST}. Name a new folder.")
        manifest = {
            "format": FORMAT,
            "setup": setup,
            "spectra": [spectrum[:3] for spectrum in spectra],
            "edges": edges.tolist(),
            "ells": ells.tolist(),
            "signal_pairs": list(signal),
        }
        with atomic_write(folder / _SIGNAL) as temporary:
            np.save(temporary, list(signal.values()))
        with atomic_write(folder / MANIFEST) as temporary:
            temporary.write_text(json.dumps(manifest))
        return cls.open(folder)

    @property
    def indices(self) -> Array:
        """The numbers of the stored realizations, in rising order."""
        return np.unique(self._gather("indices")).astype(int)

    def vectors(self, spectra: Sequence[Spectrum] | None = None) -> Array:
        """One row per realization, in the order of `indices`; by spectrum, then by band.

        Args:
            spectra: The spectra and bands that are wanted; by default all.
        """
        n_bands, columns = len(self.ells), []
        for spectrum in spectra or self.spectra:
            if (place := self._place(spectrum)) is None:
                raise InputError(f"The simulations in '{self.folder}' lack {spectrum.label}.")
            columns.append(place * n_bands + spectrum.kept(n_bands))
        _, first = np.unique(self._gather("indices"), return_index=True)  # two runs may overlap
        rows = self._gather("bandpowers").reshape(-1, len(self.spectra) * n_bands)
        return rows[np.ix_(first, np.concatenate(columns))]

    def add(self, realizations: Mapping[int, Array]) -> None:
        name = f"part-{min(realizations):07}-{max(realizations):07}.npz"
        with atomic_write(self.folder / name) as temporary:
            np.savez(temporary, indices=list(realizations), bandpowers=list(realizations.values()))

    def differences(
        self, setup: Mapping[str, Any], signal: Mapping[Pair, Array], spectra: Sequence[Spectrum]
    ) -> list[str]:
        """In what this set is not the one that is asked for."""
        if found := [name for name, value in setup.items() if self._setup.get(name) != value]:
            return found
        for (a, b), theirs in signal.items():
            common = slice(min(len(theirs), len(self.signal[a, b])))  # one may end at a low lmax
            scale = np.sqrt(np.abs(signal[a, a] * signal[b, b]))[common]
            difference = np.abs(self.signal[a, b][common] - theirs[common])
            if np.any(difference > _SAME_SIGNAL * scale + 1e-12 * scale.max()):
                return ["fiducial spectra"]
        return ["pairs of tracers"] * any(self._place(spectrum) is None for spectrum in spectra)

    def _place(self, spectrum: Spectrum) -> int | None:
        a, b, component, _ = spectrum
        names = [Spectrum(a, b, component), Spectrum(b, a, component[::-1])]
        return next((self.spectra.index(name) for name in names if name in self.spectra), None)

    def _gather(self, name: str) -> Array:
        parts = [np.zeros(0)]
        for path in sorted(self.folder.glob("part-*.npz")):
            try:
                with path.open("rb") as file, np.load(file) as part:
                    parts.append(part[name].ravel())
            except Exception as error:  # damage shows as errors of many types
                problem = f"is damaged ({error}). Delete it; the next run makes it again."
                raise Source("simulations", path).error(problem) from error
        return np.concatenate(parts)
