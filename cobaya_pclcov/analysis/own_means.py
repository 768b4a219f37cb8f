"""Warnings where a tracer lacks its own mean, and the windows or the errors do not know it.

A constant of variance σ² has the bandpowers σ² U. The mean over an area A has σ² ≈ (C + N) / A, and
without it the bandpowers are lower by about as much.
"""

from collections.abc import Sequence

import numpy as np

from ..common import Array, log
from ..covariance import Spectrum, Workspace
from ..covariance.estimator.decoupling import Decoupling
from ..covariance.gaussian.analytic import APPROXIMATIONS
from ..io.cache import cached
from ..survey.maps.files import MapFiles
from ..survey.spectra.selection import Block
from ..survey.survey import Survey
from .fiducial import Fiducial, up_to_lmax

_SHIFT = 0.2  # σ
_REACH = 2048  # beyond this multipole no footprint's mean holds any power that matters
_SHARE = 0.05  # of a band's power, and so of its σ
_REMOVED = 0.01  # of what is expected of a mean: one below it has been subtracted


def warn_of_own_means(fiducial: Fiducial, matrix: Array) -> None:
    survey = fiducial.survey
    if not survey.has_masks:
        return
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    for block, place in survey.selection:
        name, other, component, _ = block.spectrum
        if name != other or component not in ("00", "EE"):
            continue
        if not survey.workspace.fields[name].is_centred:
            if survey.options.data == "maps":
                _warn_if_not_in_model(fiducial, block, sigma[place])
        elif survey.options.covariance.method in APPROXIMATIONS:
            _warn_if_not_in_errors(survey, block)


def _warn_if_not_in_errors(survey: Survey, block: Block) -> None:
    share = _share(survey, block)
    if share.max() > _SHARE:
        log.warning(
            "%s ignores that %s is measured against its own mean, which takes %.0f%% of the power "
            "at ℓ = %g: the errors are too large there. Use `method: auto`.",
            survey.options.covariance.method,
            block.spectrum.a,
            100 * min(share.max(), 1),
            block.ells[share.argmax()],
        )


def _warn_if_not_in_model(fiducial: Fiducial, block: Block, sigma: Array) -> None:
    survey, name = fiducial.survey, block.spectrum.a
    workspace, catalog = survey.workspace, survey.tracer_options[name].catalog
    if survey.tracers[name].type != "density":
        if not (catalog and catalog.subtract_mean):
            return
        remedy = "Set `catalog.subtract_mean: false` unless the shapes have an additive bias"
    elif catalog:
        remedy = "Use `windows: pixel`, which allows for it"
    else:
        remedy = "Give a map of ones among its `templates`, which allows for it"
    signal = workspace.isotropic(up_to_lmax(fiducial.signal, workspace), name, name)[0, 0]
    power = np.abs(workspace.band_means @ signal) + workspace.noise[name].level
    shift = _share(survey, block) * power[block.spectrum.kept(len(power))] / sigma
    if shift.max() < _SHIFT:
        return
    if catalog or _lacks_mean(survey, name, np.sqrt(power[0] / _area(workspace, name))):
        log.warning(
            "tracers.%s is measured against its own mean, which the model leaves in. That integral "
            "constraint moves its band at ℓ = %g by about %.1f σ. %s, or cut the bands up to "
            "ℓ = %g.",
            name,
            block.ells[shift.argmax()],
            shift.max(),
            remedy,
            block.ells[shift >= _SHIFT].max(),
        )


def _share(survey: Survey, block: Block) -> Array:
    """U / A: of each band's power, what goes with the mean."""
    found = cached(_of_a_constant, survey.workspace, block.spectrum, workers=survey.workers)
    return np.abs(found["bandpowers"]) / _area(survey.workspace, block.spectrum.a)


def _area(workspace: Workspace, name: str) -> float:
    sky = workspace.geometry.n_pixels * workspace.geometry.pixel_area
    return sky * workspace.moment(name) ** 2 / workspace.moment(name, name)


def _of_a_constant(workspace: Workspace, spectrum: Spectrum) -> dict[str, Array]:
    """U, for the spectrum of a field with itself."""
    name, geometry = spectrum.a, workspace.geometry
    workspace.prepare_couplings([spectrum.pair])

    def bandpowers() -> dict[str, Array]:
        field = workspace.fields[name]
        constant = [field.weights, 0 * field.weights] if field.spin else field.weights[None]
        reach = min(int(workspace.bands.edges[-1]) - 1, _REACH)
        modes = geometry.low_modes(np.asarray(constant), field.spin, reach)
        power = np.trace(geometry.measuring(workspace.bands)(modes))
        coupled = np.eye(field.size)[:, :, None] * power  # e1 and e2 together give E and B alike
        return {"bandpowers": Decoupling(workspace, [spectrum]).vector(lambda _: coupled)}

    return workspace.workers.once(bandpowers)


def _lacks_mean(survey: Survey, name: str, expected: float) -> bool:
    """Whether a map's mean was subtracted, and no template stands for that."""
    found = cached(_map_means, survey.data_maps()[name], survey.templates().get(name, []))
    return bool(np.abs(found["means"]).min() < _REMOVED * expected and not found["has_constant"])


def _map_means(data: MapFiles, templates: Sequence[MapFiles]) -> dict[str, Array]:
    """With the mask's weights, and with equal ones."""
    mask = np.ravel(data.pixels.masks[data.name])
    inside = mask > 0
    values, areas = np.ravel(data.read())[inside], (data.pixels.geometry.areas * inside)[inside]
    means = [np.average(values, weights=w) for w in (mask[inside] * areas, mask[inside], areas)]
    has_constant = any(np.ptp(np.ravel(t.read())[inside]) == 0 for t in templates)
    return {"means": np.array(means), "has_constant": np.array(has_constant)}
