"""The likelihood's options that have no effect on a survey, each with the reason."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..covariance import Flat
from ..options.catalogs import NzColumn
from ..options.likelihood import PROBED
from ..options.tracers import NOISE_OPTIONS
from .survey import Survey

Unused = Iterator[tuple[str, str]]


def unused_options(survey: Survey, *, simulating: bool = False) -> Unused:
    """`simulating` is for the commands that run simulations whatever the method."""
    options, given = survey.options, survey.options.given
    method = options.covariance.method
    simulating = simulating or method == "simulations"
    computes = simulating or method != "file" or options.data == "maps"
    stored_windows = survey.has_stored_windows
    adds_terms = bool(options.covariance.non_gaussian)
    uses_masks = computes or adds_terms or (survey.has_masks and not stored_windows)
    is_flat = survey.has_masks and isinstance(survey.geometry, Flat)
    tracers = survey.tracer_options.values()
    sky = survey.sky if survey.has_masks else None
    no_healpix = bool(sky and not is_flat and all(p.car for p in sky.pixels.values()))
    is_one_system = bool(sky and sky.coordinates.is_one_system)
    needs_pixels = any(t.pixel_window for t in tracers) and not survey.windows_hold_beams
    has_shear = any(survey.tracers[name].spin for name in survey.used_tracers)
    folder = Path(str(given.raw("path"))).expanduser()
    keys = [options.blind.path] if options.blind else []
    has_relative_names = any(file.is_relative_to(folder) for file in [*options.files, *keys])
    from_files = "the covariance and the windows come from files"
    checks = [
        ("path", not has_relative_names and not simulating, "no file has a relative name"),
        ("nside", not uses_masks and not needs_pixels, from_files),
        ("nside", no_healpix, "no mask is a HEALPix map"),
        (
            "mask_iterations",
            options.mask_iterations != 3 and no_healpix,
            "no mask is a HEALPix map",
        ),
        ("frame", not uses_masks, from_files),
        ("frame", uses_masks and is_one_system, "the inputs share one coordinate system"),
        ("lmax", not uses_masks and not needs_pixels and stored_windows, from_files),
        ("mask_iterations", options.mask_iterations != 3 and not uses_masks, from_files),
        ("mask_iterations", options.mask_iterations != 3 and is_flat, "the sky is flat"),
        ("windows", options.windows != "pixel" and not uses_masks, from_files),
        ("windows", options.windows != "pixel" and is_flat, "on the flat sky both are the same"),
        ("b_modes", options.b_modes and not has_shear, "no shear is fitted"),
        (
            "non_limber",
            (options.non_limber or np.inf) < survey.selection.ells.min() / 2,
            "its lmax lies far below the fitted scales",
        ),
        ("seed", options.seed != 0 and options.data != "noisy", "it is for `data: noisy`"),
        ("simulations", not simulating, "it is for `method: simulations` and `pclcov simulate`"),
        (
            "windows_include_beams",
            options.windows_include_beams and not stored_windows,
            "the data are no SACC file with windows",
        ),
        (
            "windows_include_beams",
            options.windows_include_beams and stored_windows and not survey.has_beams,
            "no tracer has a beam or pixel_window",
        ),
    ]
    yield from ((key, reason) for key, unused, reason in checks if unused and key in given)
    covariance = given.section("covariance", None)
    if "seed" in covariance and not simulating and method not in PROBED:
        yield "covariance.seed", f"{method} draws no random numbers"
    if "halo_model" in covariance and not adds_terms:
        yield "covariance.halo_model", "it is for `non_gaussian`"
    unasked = options.covariance.correction in ("auto", "none") and method != "file"
    if "n_sims" in covariance and unasked and not simulating:
        yield "covariance.n_sims", f"{method} runs no simulations, and no correction is named"
    fitted = {frozenset(pair) for pair in survey.selection.pairs}
    listed = {frozenset(pair) for pair in options.pairs or options.pair_cuts}
    for pair in options.pair_cuts:
        if frozenset(pair) not in fitted | listed:
            yield "scale_cuts.pairs", f"{list(pair)} is not under `spectra`"
    densities = {name for name, tracer in survey.tracers.items() if tracer.type == "density"}
    if np.isfinite(options.cut.kmax) and not densities:
        yield "scale_cuts.kmax", "there is no density tracer"
    for pair, cut in options.pair_cuts.items():
        if cut.kmax != options.cut.kmax and densities.isdisjoint(pair):
            yield "scale_cuts.pairs.kmax", f"{list(pair)} has no density tracer"
    for name in options.tracers:
        if name not in survey.used_tracers:
            yield f"tracers.{name}", "none of its spectra is fitted"
        else:
            yield from _of_tracer(survey, name, simulating, computes, uses_masks, is_flat)


def _of_tracer(
    survey: Survey, name: str, simulating: bool, computes: bool, uses_masks: bool, is_flat: bool
) -> Unused:
    section, measured = survey.tracer_options[name].section, survey.options.data == "maps"
    is_probed = survey.options.covariance.method in PROBED
    reads_maps = measured or simulating or (is_probed and "templates" in section)
    if survey.tracer_options[name].catalog:
        yield from _of_catalog(survey, name, uses_masks)
        return
    checks = [
        (["map"], not measured, "`data` is not `maps`"),
        (["templates", "flip_e1", "flip_e2", "shear_axes"], not reads_maps, "`data` is not `maps`"),
        (
            ["shear_axes"],
            reads_maps and not is_flat,
            "maps on the curved sky always have the sky's axes",
        ),
        ([*NOISE_OPTIONS, "sigma_e"], not computes, "the covariance comes from a file"),
        (["mask"], not uses_masks and not survey.has_masks, "nothing is computed from masks"),
        (["mask"], not uses_masks and survey.has_masks, "it is only drawn by `pclcov plot`"),
        (
            ["beam", "pixel_window"],
            not computes and survey.windows_hold_beams,
            "the file's windows include the beams",
        ),
    ]
    for keys, unused, reason in checks:
        for key in keys:
            if unused and key in section and section.raw(key) is not False:
                yield section.full(key), reason


def _of_catalog(survey: Survey, name: str, uses_masks: bool) -> Unused:
    tracer = survey.tracer_options[name]
    reasons = dict.fromkeys([*NOISE_OPTIONS, "sigma_e"], "a catalogue's noise is its own")
    reasons |= dict.fromkeys(["pixel_window", "shear_axes"], "a catalogue has no pixels")
    if not tracer.mask:
        reasons["mask"] = "the sources of a shear catalogue are its mask"
    elif not survey.has_masks and not uses_masks:
        reasons["mask"] = "nothing is computed from masks"
        if isinstance(tracer.nz, NzColumn):
            reasons["mask"] += ", so the n(z) also counts the rows outside it. Use `select`"
    if not uses_masks and not isinstance(tracer.nz, NzColumn):
        reasons |= dict.fromkeys(["catalog", "randoms"], "the covariance comes from a file")
    for key, reason in reasons.items():
        if key in tracer.section and tracer.section.raw(key) is not False:
            yield tracer.section.full(key), reason
