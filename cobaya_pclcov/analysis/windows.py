"""The bandpower windows of the data vector: from the masks, or as they come with stored spectra."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..common import Array, log, sentence, shortened
from ..covariance import Workspace
from ..covariance.fields import Spectrum, Window
from ..covariance.off_grid.fine_structure import CatalogWeights, FineStructure
from ..covariance.pixel_workspace import for_windows
from ..io.cache import cached
from ..io.spectra import sacc_names
from ..survey.spectra.selection import Block
from ..survey.survey import Survey

Origin = Literal["E", "B", "own"]
"""What a window responds to: the E or B modes of its pair, or its own component."""


def signal_windows(survey: Survey, origin: Origin = "E") -> list[Window]:
    """Each block's response to a spectrum of its pair, with the beams included."""
    blocks, stored_data = survey.selection.blocks, survey.stored_data
    by_spectrum = {block.spectrum[:3]: block for block in blocks}

    def stored(block: Block) -> Window | None:
        if not stored_data:
            return None
        if _is_own(block, origin):
            return stored_data.window(block.rows)
        if origin == "E":
            return stored_data.window(block.rows, tag=sacc_names.E_WINDOW_TAG)
        # B modes leak into EE as E modes do into BB. A file says no more of their leaks.
        twin = by_spectrum.get((*block.spectrum.pair, "BB"))
        if twin and block.spectrum.component == "EE" and np.array_equal(twin.ells, block.ells):
            leak = stored_data.window(twin.rows, tag=sacc_names.E_WINDOW_TAG)
        else:
            leak = None
        own = stored_data.window(block.rows)
        return leak or (own and Window(own.ells, 0 * own.weights))

    windows = {block: window for block in blocks if (window := stored(block))}
    smoothed = set(windows) if survey.windows_hold_beams else set()
    if stored_data and origin == "E" and not smoothed:
        _warn_about_stored(survey, [w for block, w in windows.items() if _is_own(block, origin)])
    if smoothed and origin == "E":
        _warn_if_beams_are_unknown(survey)
    if missing := [block for block in blocks if block not in windows]:
        windows.update(zip(missing, _without_file(survey, missing, origin), strict=True))
    for block in set(blocks) - smoothed:
        ells, weights = windows[block]
        first, second = (survey.beam(name, ells) for name in block.spectrum.pair)
        windows[block] = Window(ells, weights * first * second)
    return [windows[block] for block in blocks]


def whole_windows(survey: Survey, spectrum: Spectrum) -> Array:
    """A map's response to its noise, at all the multipoles that the geometry's pixels hold."""
    workspace, whole = survey.pixel_workspace, survey.workspace.geometry.whole()
    if workspace.geometry.lmax < whole.lmax:
        workspace = for_windows(survey.workspace, whole, survey.selection.spectra)
    origins = "EB" if survey.tracers[spectrum.a].spin else "E"
    found = (
        cached(_windows, workspace, [spectrum], x, None, workers=survey.workers) for x in origins
    )
    return np.sum([arrays["weights 0"] for arrays in found], axis=0)


def _is_own(block: Block, origin: Origin) -> bool:
    component = block.spectrum.component
    return {"E": "B" not in component, "B": component == "BB", "own": True}[origin]


def _without_file(survey: Survey, blocks: Sequence[Block], origin: Origin) -> list[Window]:
    if survey.has_masks:
        return _from_masks(survey, [block.spectrum for block in blocks], origin)
    own = [block for block in blocks if _is_own(block, origin)]
    if origin == "E" and own and survey.stored_data:
        log.warning(
            "%s has no windows%s, so the theory is %s. That ignores the masks, and may bias the "
            "fit: give the windows, or the masks and `bandpowers` to compute them.",
            sentence(survey.stored_data.noun),
            "" if len(blocks) == len(survey.selection.blocks) else f" for {_labels(own)}",
            "averaged over each band" if survey.bands else "taken at each point's ℓ",
        )
    windows = []
    for block in blocks:
        ells, weights = block.ells, np.eye(len(block.ells))
        if survey.bands:
            ells = np.arange(np.ceil(survey.bands.edges[max(block.spectrum.bands or [0]) + 1]))
            inside = survey.bands.index(ells) == np.array(block.spectrum.bands)[:, None]
            weights = inside / inside.sum(axis=1, keepdims=True)
        windows.append(Window(ells, weights * _is_own(block, origin)))
    return windows


def _labels(blocks: Sequence[Block]) -> str:
    return shortened(block.spectrum.label for block in blocks)


def _from_masks(survey: Survey, spectra: Sequence[Spectrum], origin: Origin) -> list[Window]:
    workspace = survey.pixel_workspace if survey.options.windows == "pixel" else survey.workspace
    observation = survey.observation
    weights = observation.catalog_weights if observation.has_fine_structure else None
    arrays = cached(_windows, workspace, spectra, origin, weights, workers=survey.workers)
    return [Window(arrays[f"ells {i}"], arrays[f"weights {i}"]) for i in range(len(spectra))]


def _windows(
    workspace: Workspace,
    spectra: Sequence[Spectrum],
    origin: Origin,
    weights: CatalogWeights | None,
) -> dict[str, Array]:
    def source(spectrum: Spectrum) -> int:
        last = workspace.coupling(*spectrum.pair).size - 1
        return {"E": 0, "B": last, "own": workspace.component_index(spectrum)}[origin]

    def windows() -> dict[str, Array]:
        arrays, fine = {}, FineStructure(workspace, weights) if weights else None
        for number, spectrum in enumerate(spectra):
            window = workspace.window_from(spectrum, source(spectrum))
            if fine:
                window = fine.continued(window, spectrum, source(spectrum))
            arrays[f"ells {number}"], arrays[f"weights {number}"] = window
        return arrays

    workspace.prepare_windows(spectrum.pair for spectrum in spectra)
    return workspace.workers.once(windows)


def _warn_about_stored(survey: Survey, windows: Sequence[Window]) -> None:
    assert survey.stored_data
    sums = np.concatenate([[], *(window.weights.sum(axis=1) for window in windows)])
    # Ours rightly sum to less where a density's own mean takes power from a band.
    if np.any(np.abs(sums - 1) > 0.5) and survey.window_kind != "pixel":
        log.warning(
            "The windows of %s sum to between %.3g and %.3g. They are used as they are, "
            "so check that they are meant to. A covariance from masks is that of decoupled Cℓ.",
            survey.stored_data.noun,
            sums.min(),
            sums.max(),
        )
    if survey.has_beams:
        log.warning(
            "Multiplying the theory by `beam` and `pixel_window`. If the windows of %s hold "
            "them already, set `windows_include_beams: true`; if its bandpowers are divided by "
            "them, remove them.",
            survey.stored_data.noun,
        )
    for name in survey.used_tracers:
        if survey.stored_data.stored_beam(name) and survey.tracer_options[name].beam is None:
            log.warning(
                "The SACC file gives %s a beam, which is not applied: most bandpowers or their "
                "windows allow for it. Set tracers.%s.beam to `sacc` to apply it, or to 0.",
                name,
                name,
            )


def _warn_if_beams_are_unknown(survey: Survey) -> None:
    if survey.options.covariance.method != "file" and not survey.has_beams:
        log.warning(
            "The data's windows include beams, but no tracer has `beam` or `pixel_window`, so "
            "the covariance lacks them. Give them: the theory will not be smoothed twice."
        )
