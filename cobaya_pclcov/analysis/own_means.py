"""Warnings where a density lacks its own mean, and the windows or the errors do not know it.

A constant of variance σ² has the bandpowers σ² U. The mean over an area A has σ² ≈ (C + N) / A, and
without it the bandpowers are lower by about as much.
"""

import numpy as np

from ..common import Array, log
from ..covariance import Spectrum, Workspace
from ..covariance.estimator.decoupling import Decoupling
from ..covariance.gaussian.analytic import APPROXIMATIONS
from ..io.cache import cached
from ..survey.maps.pixels import MapFiles
from ..survey.survey import Survey
from .fiducial import Fiducial, up_to_lmax

_SHIFT = 0.2  # σ
_SHARE = 0.05  # of a band's power, and so of its σ
_REMOVED = 0.01  # of what is expected of a mean: one below it has been subtracted


def warn_of_own_means(fiducial: Fiducial, matrix: Array) -> None:
    survey, options = fiducial.survey, fiducial.survey.options
    if not survey.has_masks:
        return
    workspace, selection = survey.workspace, survey.selection
    for block, place in selection:
        name, other = block.spectrum.pair
        if name != other or survey.tracers[name].type != "density":
            continue
        is_catalog, is_centred = name in survey.sky.catalogs, workspace.fields[name].is_centred
        if is_centred and options.covariance.method not in APPROXIMATIONS:
            continue
        if not (is_centred or options.data == "maps"):
            continue
        area, points = _area(workspace, name), np.zeros(len(selection), bool)
        found = cached(_of_a_constant, workspace, block.spectrum, workers=survey.workers)
        share = np.abs(found["bandpowers"]) / area
        if is_centred:
            points[place] = share > _SHARE
            if points.any():
                log.warning(
                    "%s ignores that %s is measured against its own mean, which takes up to %.0f%% "
                    "of the power of %s: the errors are too large there. Use `method: auto`.",
                    options.covariance.method,
                    name,
                    100 * min(share.max(), 1),
                    selection.describe(points),
                )
            continue
        signal = workspace.isotropic(up_to_lmax(fiducial.signal, workspace), name, name)[0, 0]
        power = np.abs(workspace.band_means @ signal) + workspace.noise[name].level
        shift = share * power[block.spectrum.kept(len(power))]
        shift /= np.sqrt(np.abs(np.diag(matrix)[place]))
        points[place] = shift > _SHIFT
        if points.any() and (is_catalog or _lacks_mean(survey, name, np.sqrt(power[0] / area))):
            remedy = "Use `windows: pixel`, which allows for it"
            if not is_catalog:
                remedy = "Give a map of ones among its `templates`, which allows for it"
            log.warning(
                "tracers.%s is measured against its own mean, which the model leaves in. That "
                "integral constraint lowers %s by about %.1f σ. %s, or cut those bands.",
                name,
                selection.describe(points),
                shift.max(),
                remedy,
            )


def _area(workspace: Workspace, name: str) -> float:
    sky = workspace.geometry.n_pixels * workspace.geometry.pixel_area
    return sky * workspace.moment(name) ** 2 / workspace.moment(name, name)


def _of_a_constant(workspace: Workspace, spectrum: Spectrum) -> dict[str, Array]:
    """U, for the spectrum of a field with itself."""
    name, geometry = spectrum.a, workspace.geometry
    workspace.prepare_couplings([spectrum.pair])

    def bandpowers() -> dict[str, Array]:
        field = workspace.fields[name]
        if field.off_grid:
            modes = field.off_grid.mask.modes(geometry.lmax)[None]
        else:
            modes = geometry.analysis(field.weights[None], 0)
        coupled = workspace.binning.spectra(modes) - workspace.mask_self_pairs(name, name)
        return {"bandpowers": Decoupling(workspace, [spectrum]).vector(lambda _: coupled)}

    return workspace.workers.once(bandpowers)


def _lacks_mean(survey: Survey, name: str, expected: float) -> bool:
    """Whether a map's mean was subtracted, and no template stands for that."""
    found = cached(_map_means, survey.data_maps()[name], survey.templates().get(name, []))
    return bool(np.abs(found["means"]).min() < _REMOVED * expected and not found["has_constant"])


def _map_means(data: MapFiles, templates: list[MapFiles]) -> dict[str, Array]:
    """With the mask's weights, and with equal ones."""
    mask = np.ravel(data.pixels.masks[data.name])
    inside = mask > 0
    values, areas = np.ravel(data.read())[inside], (data.pixels.geometry.areas * inside)[inside]
    means = [np.average(values, weights=w) for w in (mask[inside] * areas, mask[inside], areas)]
    has_constant = any(np.ptp(np.ravel(t.read())[inside]) == 0 for t in templates)
    return {"means": np.array(means), "has_constant": np.array(has_constant)}
