"""Simulations of a survey: finding its set, and adding the realizations that the set lacks."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..common import Array, InputError, digest, log
from ..covariance import Estimator, list_spectra
from ..covariance.fields import Signal
from ..covariance.pixel_workspace import PixelWorkspace
from ..io.files import file_stem
from ..io.simulation_set import MANIFEST, SimulationSet
from ..parallel.resources import check_memory
from ..simulations.contaminants import contaminant_templates
from ..simulations.maps import GaussianSky
from ..survey.survey import Survey
from .fiducial import Fiducial, up_to_lmax


def simulated_vectors(fiducial: Fiducial, count: int) -> Array:
    """The data vectors of the first `count` realizations."""
    stored, spectra = simulate(fiducial, count), fiducial.survey.selection.spectra
    return fiducial.survey.workers.once(lambda: stored.vectors(spectra)[:count])


def simulate(fiducial: Fiducial, count: int) -> SimulationSet:
    """The survey's set, with realizations 0 to `count` − 1 at least."""
    survey, workers = fiducial.survey, fiducial.survey.workers
    survey.require_noise()
    signal = fiducial.signal
    stored = workers.once(lambda: _find_set(survey, signal))
    missing = workers.once(lambda: sorted(set(range(count)) - set(stored.indices.tolist())))
    log.info(
        "The set in %s has %d of the %d simulations.", stored.folder, count - len(missing), count
    )
    if missing:
        sky = _Sky(fiducial, stored.signal)
        estimator = Estimator(
            survey.workspace,
            stored.spectra,
            templates=sky.templates(),
            signal=up_to_lmax(stored.signal, survey.workspace),
            modelled_noise=True,
        )
        for batch in workers.batches(lambda i: estimator(sky.draw(i)), missing, "Simulations"):
            workers.once(lambda: stored.add(batch))  # noqa: B023
    return stored


def simulated_templates(fiducial: Fiducial) -> dict[str, Iterator[Array]]:
    """All that the simulations deproject: the survey's own templates, and their contaminants."""
    return _Sky(fiducial, fiducial.signal).templates()


def save_maps(fiducial: Fiducial, stored: SimulationSet, index: int, folder: Path) -> None:
    """One realization's maps, masks and contaminants, as `data: maps` reads them."""
    survey, sky = fiducial.survey, _Sky(fiducial, stored.signal)
    for name, maps in sky.draw(index).items():
        write_maps(survey, folder, name, maps, sky.contaminants(name))


def write_maps(
    survey: Survey, folder: Path, name: str, maps: Array, templates: Iterable[Array] = ()
) -> None:
    pixels = survey.sky.pixels[name]
    labelled = ((f"template{number:03}", template) for number, template in enumerate(templates))
    for label, rows in chain([("mask", pixels.masks[name][None]), ("map", maps)], labelled):
        suffixes = ["_e1", "_e2"] if len(rows) == 2 else [""]
        for suffix, values in zip(suffixes, pixels.as_given(name, rows), strict=True):
            pixels.write(folder / f"{file_stem(name)}_{label}{suffix}.fits", name, values)


def gaussian_sky(survey: Survey, signal: Signal) -> GaussianSky:
    """The signal of a set may end at lmax, or go on to all that the pixels hold."""
    workspace = survey.workspace
    is_whole = next(iter(signal.values())).shape[-1] > len(workspace.geometry.ells)
    drawn = PixelWorkspace(workspace, workspace.geometry.whole()) if is_whole else workspace
    sky, fields = GaussianSky(drawn, signal, survey.options.covariance.seed), drawn.fields
    totals: Any = [
        np.abs(drawn.isotropic(signal, n, n)[0, 0]) + drawn.noise[n].level for n in fields
    ]
    totals = np.repeat(totals, [field.size for field in fields.values()], axis=0)
    ells = drawn.geometry.ells[np.any(sky.excess > 0.01 * totals + 1e-30, axis=0)]
    if np.any(ells < survey.selection.ells.max()):
        log.warning(
            "From ℓ = %.0f, no sky can have the fiducial spectra: one is negative, or two are too "
            "strongly correlated. The simulations have more power there. Move the one-loop and "
            "shot parameters of `fiducial` towards 0, or cut those scales.",
            ells[0],
        )
    return sky


def require_pixels(survey: Survey, option: str) -> None:
    for name in (name for name, field in survey.workspace.fields.items() if field.sampling):
        raise InputError(
            f"{option}: tracers.{name} is a catalogue, or a map on another grid than the rest. "
            "This needs all tracers as masks on one grid: give them so, or leave it out."
        )


class _Sky:
    """Gaussian maps plus contaminants, which are the same in every realization."""

    def __init__(self, fiducial: Fiducial, signal: Signal) -> None:
        self._survey, workspace = fiducial.survey, fiducial.survey.workspace
        self._seed = self._survey.options.covariance.seed
        self._counts = self._survey.options.simulations.contamination
        self._signal = up_to_lmax(signal, workspace)
        self._gaussian = gaussian_sky(self._survey, signal)
        if self._counts:
            require_pixels(self._survey, "simulations.contaminants")
            pixels = sum(
                f.size * int(np.count_nonzero(f.weights)) for f in workspace.fields.values()
            )
            needed = 2 * sum(self._counts) * pixels
            check_memory(
                "simulations.contaminants", "the templates", needed, "Use fewer, or lower nside."
            )
        self._added = {name: sum(self.contaminants(name)) for name in workspace.fields}

    def draw(self, index: int) -> dict[str, Array]:
        maps = self._gaussian.draw(index)
        return {n: values + self._added[n] for n, values in maps.items()} if self._counts else maps

    def contaminants(self, name: str) -> Iterator[Array]:
        if self._counts:
            yield from contaminant_templates(
                self._survey.workspace, self._signal, name, self._counts, self._seed
            )

    def templates(self) -> dict[str, Iterator[Array]]:
        own = self._survey.templates()
        names = self._survey.used_tracers if self._counts else own
        return {name: chain(own.get(name, ()), self.contaminants(name)) for name in names}


def _find_set(survey: Survey, signal: Signal) -> SimulationSet:
    workspace, options = survey.workspace, survey.options
    templates = {name: [digest(t) for t in maps] for name, maps in survey.templates().items()}
    setup = {
        "masks, noise or bands": workspace.key,
        "templates": digest(templates),
        "contaminants": list(options.simulations.contamination or ()),
        "seed": options.covariance.seed,
    }
    spectra = list_spectra(workspace.spins, survey.selection.pairs, b_modes=True)
    folder, library = options.simulations.folder, options.simulations.library
    if folder is None:
        for manifest in sorted(library.glob(f"*/{MANIFEST}")):
            if not (found := SimulationSet.open(manifest.parent)).differences(
                setup, signal, spectra
            ):
                return found
        folder = library / digest(setup, signal, spectra)[:12]
    if not (folder / MANIFEST).exists():
        return SimulationSet.create(
            folder, setup, signal, spectra, workspace.bands.edges, workspace.effective_ells
        )
    found = SimulationSet.open(folder)
    if differences := found.differences(setup, signal, spectra):
        raise InputError(
            f"simulations.folder: the set in '{folder}' was made with other "
            f"{' and '.join(differences)}. "
            "Name a new folder, or restore those inputs."
        )
    return found
