"""The bandpower windows of the data vector: from the masks, or as a SACC file gives them."""

from collections.abc import Sequence

import numpy as np

from ..common import Array, log
from ..covariance.fields import Spectrum, Window
from ..io import sacc_names
from ..io.cache import Entry
from ..survey.selection import Block
from ..survey.survey import Survey


def signal_windows(survey: Survey, *, own_component: bool = False) -> list[Window]:
    """Each block's response to the E-mode spectrum of its pair, with the beams included.

    With `own_component`, a B-mode block gives its response to its own spectrum instead.
    """
    blocks, sacc = survey.selection.blocks, survey.sacc

    def stored(block: Block) -> Window | None:
        leaks = "B" in block.spectrum.component and not own_component
        tag = sacc_names.E_WINDOW_TAG if leaks else "window_ind"
        return sacc.window(block.rows, tag=tag) if sacc else None

    windows = {block: window for block in blocks if (window := stored(block))}
    smoothed = set(windows) if survey.windows_hold_beams else set()
    if sacc and not (own_component or smoothed):
        _warn_about_stored(
            survey, [w for b, w in windows.items() if "B" not in b.spectrum.component]
        )
    if smoothed and not own_component:
        _warn_if_beams_are_unknown(survey)
    if missing := [block for block in blocks if block not in windows]:
        windows.update(zip(missing, _without_file(survey, missing, own_component), strict=True))
    for block in set(blocks) - smoothed:
        ells, weights = windows[block]
        first, second = (survey.beam(name, ells) for name in block.spectrum.pair)
        windows[block] = Window(ells, weights * first * second)
    return [windows[block] for block in blocks]


def _without_file(survey: Survey, blocks: Sequence[Block], own_component: bool) -> list[Window]:
    if survey.has_masks:
        return _from_masks(survey, [block.spectrum for block in blocks], own_component)
    if not own_component and any("B" not in block.spectrum.component for block in blocks):
        log.warning(
            "The SACC file has no windows, so the theory is %s. That ignores the masks, and may "
            "bias the fit: give the masks and `bandpowers` to compute the true windows.",
            "averaged over each band" if survey.bands else "taken at each point's ℓ",
        )
    windows = []
    for block in blocks:
        ells, weights = block.ells, np.eye(len(block.ells))
        if survey.bands:
            ells = np.arange(np.ceil(survey.bands.edges[max(block.spectrum.bands or [0]) + 1]))
            inside = survey.bands.index(ells) == np.array(block.spectrum.bands)[:, None]
            weights = inside / inside.sum(axis=1, keepdims=True)
        windows.append(
            Window(ells, weights * (own_component or "B" not in block.spectrum.component))
        )
    return windows


def _from_masks(survey: Survey, spectra: Sequence[Spectrum], own_component: bool) -> list[Window]:
    workspace = survey.pixel_workspace if survey.options.windows == "pixel" else survey.workspace

    def windows() -> dict[str, Array]:
        found = (workspace.window(spectrum, own_component=own_component) for spectrum in spectra)
        return {str(number): window.weights for number, window in enumerate(found)}

    def compute() -> dict[str, Array]:
        workspace.prepare_windows(spectrum.pair for spectrum in spectra)
        return survey.workers.once(windows)

    arrays = Entry(
        "windows",
        survey.workspace.key,
        survey.options.windows,
        survey.selection.spectra,
        spectra,
        own_component,
    ).fetch(compute, survey.workers)
    return [Window(workspace.geometry.ells, arrays[str(number)]) for number in range(len(spectra))]


def _warn_about_stored(survey: Survey, windows: Sequence[Window]) -> None:
    sums = np.concatenate([[], *(window.weights.sum(axis=1) for window in windows)])
    if np.any(np.abs(sums - 1) > 0.5):
        log.warning(
            "The windows of the SACC file sum to between %.3g and %.3g. They are used as they are, "
            "so check that they are meant to. A covariance from masks is that of decoupled Cℓ.",
            sums.min(),
            sums.max(),
        )
    if survey.has_beams:
        log.warning(
            "Multiplying the theory by `beam` and `pixel_window`. If the SACC file's windows hold "
            "them already, set `windows_include_beams: true`; if its bandpowers are divided by "
            "them, remove them."
        )
    for name in survey.used_tracers:
        assert survey.sacc
        if survey.sacc.stored_beam(name) and survey.tracer_options[name].beam is None:
            log.warning(
                "The SACC file gives %s a beam, which is not applied: most bandpowers or their "
                "windows allow for it. Set tracers.%s.beam to `sacc` to apply it, or to 0.",
                name,
                name,
            )


def _warn_if_beams_are_unknown(survey: Survey) -> None:
    if survey.options.covariance.method != "file" and not survey.has_beams:
        log.warning(
            "The SACC file's windows include beams, but no tracer has `beam` or `pixel_window`, so "
            "the covariance lacks them. Give them: the theory will not be smoothed twice."
        )
