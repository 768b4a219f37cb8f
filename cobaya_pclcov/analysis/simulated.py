"""Simulations of a survey: finding its set, and adding the realizations that the set lacks."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..common import Array, InputError, digest, log
from ..covariance import Estimator, list_spectra
from ..covariance.fields import Signal
from ..covariance.pixel_workspace import for_signal
from ..io.files import file_stem
from ..io.spectra.simulation_set import MANIFEST, SimulationSet
from ..simulations.gaussian_sky import GaussianSky
from ..survey.catalogs.templates import RowTemplate
from ..survey.maps.files import MapFiles
from ..survey.survey import Survey
from .fiducial import Fiducial
from .templates import simulated_templates

_ESTIMATOR = "allowances for a density's own mean, shared randoms or coloured noise"
_ROWS = "rows that catalogues share"


def simulated_vectors(fiducial: Fiducial, count: int) -> Array:
    """The data vectors of the first `count` realizations."""
    stored, spectra = simulate(fiducial, count), fiducial.survey.selection.spectra
    return fiducial.survey.workers.once(lambda: stored.vectors(spectra)[:count])


def simulate(fiducial: Fiducial, count: int) -> SimulationSet:
    """The survey's set, with realizations 0 to `count` − 1 at least."""
    survey, workers = fiducial.survey, fiducial.survey.workers
    survey.require_noise()
    signal = fiducial.signal
    stored = workers.once(lambda: _find_set(survey, signal, count))
    missing = workers.once(lambda: sorted(set(range(count)) - set(stored.indices.tolist())))
    log.info(
        "The set in %s has %d of the %d simulations.", stored.folder, count - len(missing), count
    )
    if missing:
        sky = _Realizations(fiducial.survey, stored.signal)
        estimator = Estimator(
            survey.workspace,
            stored.spectra,
            templates=sky.templates.read(),
            signal=stored.signal,
            modelled_noise=True,
        )
        for batch in workers.batches(lambda i: estimator(sky.draw(i)), missing, "Simulations"):
            workers.once(lambda: stored.add(batch))  # noqa: B023
    return stored


def save_maps(fiducial: Fiducial, stored: SimulationSet, index: int, folder: Path) -> None:
    """One realization's maps, masks and contaminants, as `data: maps` reads them."""
    survey, sky = fiducial.survey, _Realizations(fiducial.survey, stored.signal)
    for name, maps in sky.draw(index).items():
        write_maps(survey, folder, name, maps, sky.contaminants(name))


def write_maps(
    survey: Survey, folder: Path, name: str, maps: Array, templates: Iterable[Array] = ()
) -> None:
    pixels = survey.sky.pixels[name]
    if survey.tracer_options[name].masked:
        maps = maps * np.ravel(pixels.masks[name])
    labelled = ((f"template{number:03}", template) for number, template in enumerate(templates))
    for label, rows in chain([("mask", pixels.masks[name][None]), ("map", maps)], labelled):
        suffixes = ["_e1", "_e2"] if len(rows) == 2 else [""]
        for suffix, values in zip(suffixes, pixels.as_given(name, rows), strict=True):
            pixels.write(folder / f"{file_stem(name)}_{label}{suffix}.fits", name, values)


def gaussian_sky(survey: Survey, signal: Signal) -> GaussianSky:
    """The signal of a set may end at lmax, or go on to all that the pixels hold."""
    drawn, signal = for_signal(survey.workspace, signal)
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


class _Realizations:
    """Gaussian maps plus contaminants."""

    def __init__(self, survey: Survey, signal: Signal) -> None:
        self._gaussian = gaussian_sky(survey, signal)
        self.templates = simulated_templates(survey, signal)
        self._added = {name: sum(self.contaminants(name)) for name in survey.workspace.fields}

    def draw(self, index: int) -> dict[str, Array]:
        maps = self._gaussian.draw(index)
        if self.templates.contaminants:
            return {name: values + self._added[name] for name, values in maps.items()}
        return maps

    def contaminants(self, name: str) -> Iterable[Array]:
        return self.templates.contaminants.of(name) if self.templates.contaminants else ()


def _template_key(template: MapFiles | RowTemplate) -> str:
    values = template.read()
    if isinstance(template, MapFiles):
        values = np.array([template.pixels.geometry.for_keys(row) for row in values])
    return digest(values)


def _find_set(survey: Survey, signal: Signal, count: int) -> SimulationSet:
    workspace, options = survey.workspace, survey.options
    templates = {name: [*map(_template_key, maps)] for name, maps in survey.templates().items()}
    setup = {
        "masks, noise or bands": workspace.key,
        "templates": digest(templates),
        "contaminants": list(options.simulations.contamination or ()),
        "seed": options.covariance.seed,
    }
    # What later releases allow for, and so what the sets of earlier ones do not record.
    later = {_ESTIMATOR: workspace.refinements, _ROWS: workspace.shared.of_rows_key}
    whole = setup | {key: digest(parts) if parts else None for key, parts in later.items()}
    spectra = list_spectra(workspace.spins, survey.selection.pairs, b_modes=True)
    folder, library = options.simulations.folder, options.simulations.library
    recorded = {key: value for key, value in whole.items() if value is not None}
    if folder is None:
        for manifest in sorted(library.glob(f"*/{MANIFEST}")):
            found = SimulationSet.open(manifest.parent)
            if not found.differences(whole, signal, spectra):
                return found
        folder = library / digest(recorded, signal, spectra)[:12]
    if not (folder / MANIFEST).exists():
        return SimulationSet.create(
            folder, recorded, signal, spectra, workspace.bands.edges, workspace.effective_ells
        )
    found = SimulationSet.open(folder)
    known = {key: value for key, value in whole.items() if key in setup or found.records(key)}
    if differences := found.differences(known, signal, spectra):
        raise InputError(
            f"simulations.folder: the set in '{folder}' was made with other "
            f"{' and '.join(differences)}. "
            "Name a new folder, or restore those inputs."
        )
    lacking = []
    if not found.records(_ESTIMATOR):
        lacking += [f"the {what} of {name}" for name, what, *_ in workspace.refinements]
    if later[_ROWS] and not found.records(_ROWS):
        lacking.append(f"the {_ROWS}")
    if lacking:
        _check_earlier_estimator(found, " and ".join(lacking), count)
    return found


def _check_earlier_estimator(found: SimulationSet, lacking: str, count: int) -> None:
    """Such a set still serves as it is, but does not grow."""
    problem = (
        f"simulations.folder: the set in '{found.folder}' was made by an earlier release, whose "
        f"estimator treated {lacking} otherwise"
    )
    if set(range(count)) - set(found.indices.tolist()):
        raise InputError(f"{problem}, so it cannot be extended. Name a new folder.")
    log.warning("%s. Its errors may be off on the largest scales: name a new folder.", problem)
