"""A folder of simulated bandpowers. docs/conventions.md describes the format."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...common import Array, InputError
from ...covariance import Spectrum
from ...covariance.fields import Pair, with_b_modes
from ..files import Source, atomic_write

FORMAT = 2
"""Only a set whose signal has B modes needs more than format 1."""
MANIFEST = "manifest.json"
_SIGNAL = "signal.npy"
_SAME_SIGNAL = 2e-3  # of √(C_aa C_bb): above what releases of CCL or CAMB, or `above_onset`, change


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
        pairs, rows = ((a, b) for a, b in manifest["signal_pairs"]), iter(signal)
        self.signal: dict[Pair, Array] = {pair: next(rows) for pair in pairs}
        for (a, b), row in zip(manifest.get("b_mode_pairs", ()), rows, strict=True):
            self.signal[a, b] = with_b_modes(self.signal[a, b], row)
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
        e_modes, b_modes = _by_mode(signal)
        manifest = {
            "format": FORMAT if b_modes else 1,
            "setup": setup,
            "spectra": [spectrum[:3] for spectrum in spectra],
            "edges": edges.tolist(),
            "ells": ells.tolist(),
            "signal_pairs": list(signal),
        } | ({"b_mode_pairs": list(b_modes)} if b_modes else {})
        with atomic_write(folder / _SIGNAL) as temporary:
            np.save(temporary, [*e_modes.values(), *b_modes.values()])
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

    def records(self, name: str) -> bool:
        """Whether its setup has this entry."""
        return name in self._setup

    def differences(
        self, setup: Mapping[str, Any], signal: Mapping[Pair, Array], spectra: Sequence[Spectrum]
    ) -> list[str]:
        """In what this set is not the one that is asked for."""
        if found := [name for name, value in setup.items() if self._setup.get(name) != value]:
            return found
        ours, theirs = _by_mode(self.signal), _by_mode(signal)
        for a, b in signal:
            common = slice(min(len(ours[0][a, b]), len(theirs[0][a, b])))  # lmax may be low
            scale = np.sqrt(np.abs(theirs[0][a, a] * theirs[0][b, b]))[common]
            for modes in zip(ours, theirs, strict=True):
                difference = np.subtract(*(m.get((a, b), 0 * scale)[common] for m in modes))
                if np.any(np.abs(difference) > _SAME_SIGNAL * scale + 1e-12 * scale.max()):
                    return ["fiducial spectra"]
        return ["pairs of tracers"] if any(self._place(s) is None for s in spectra) else []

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


def _by_mode(signal: Mapping[Pair, Array]) -> tuple[dict[Pair, Array], dict[Pair, Array]]:
    """The E modes of all pairs, and the B modes of those that have any."""
    e_modes = {pair: rows[0, 0] if rows.ndim > 1 else rows for pair, rows in signal.items()}
    return e_modes, {pair: rows[1, 1] for pair, rows in signal.items() if rows.ndim > 1}
