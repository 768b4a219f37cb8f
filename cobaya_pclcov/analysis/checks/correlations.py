"""The cross-spectrum of a tracer with a map of systematics.

The map is fixed, and seldom Gaussian or isotropic. So the covariance is that of its cross-spectra
with simulations of the tracer alone, which go through the same estimator as the data.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ...common import Array, InputError
from ...covariance import Estimator, Field, Spectrum, Workspace
from ...covariance.fields import OffGridField, Signal, components
from ...covariance.off_grid.base import Sums
from ...covariance.pixel_workspace import for_signal
from ...io.cache import cached
from ...io.files import Source
from ...simulations.gaussian_sky import GaussianSky
from ...survey.survey import Survey
from ...survey.systematics import seen_by
from ..fiducial import Fiducial
from ..measurement import observed
from ..templates import Templates

_FEWEST_SIMULATIONS = 200
_REMOVED = 1e-3  # the share of a map's power that deprojection may leave


class Correlation(NamedTuple):
    spectra: list[Spectrum]
    values: Array
    covariance: Array
    n_sims: int
    response: Array | None
    """To the map times one, added to the tracer; None if their spins differ, or it is removed."""
    is_deprojected: bool


def check_has_data(survey: Survey, name: str) -> None:
    """Raise unless the tracer can be correlated with a map."""
    options = survey.tracer_options[name]
    if not (options.maps or options.catalog):
        raise InputError(f"tracers.{name} has neither a `map` nor a `catalog`.")
    if not survey.has_masks:
        raise InputError("It takes `bandpowers` and the masks of all tracers.")
    survey.require_noise()


def correlations(
    fiducial: Fiducial, name: str, templates: Sequence[Sequence[Source]]
) -> list[Correlation]:
    """In the bands in which the tracer is fitted. All processes call this together."""
    survey = fiducial.survey
    whole, seen = survey.workspace, [seen_by(survey, name, sources) for sources in templates]
    kept = [name]
    for known in kept:  # with all that it shares noise with, on which its estimator draws
        kept += [other for other in whole.fields[known].shared_noise if other not in kept]
    fields = {own: whole.fields[own] for own in kept}
    labels = [f"{name} template {number}" for number in range(len(seen))]
    twins = {x: _twin(fields[name], map_.spin) for x, map_ in zip(labels, seen, strict=True)}
    alone, joint = (
        Workspace(whole.geometry, own, whole.bands, workers=survey.workers)
        for own in (fields, fields | twins)
    )
    fitted = (s.kept(len(whole.bands)) for s in survey.selection.spectra if name in s.pair)
    bands = tuple(np.unique(np.concatenate(list(fitted))).tolist())
    spectra = [
        Spectrum(name, label, component, bands)
        for label, twin in twins.items()
        for component in components(fields[name].spin, twin.spin)
        if component not in ("EB", "BE")
    ]
    signal = {pair: x for pair, x in fiducial.signal.items() if set(pair) <= set(fields)}
    maps = {label: map_.sums for label, map_ in zip(labels, seen, strict=True)}
    deprojected = Templates({n: files for n, files in survey.templates().items() if n == name})
    count = max(_FEWEST_SIMULATIONS, 8 * len(bands))
    arguments = joint, spectra, deprojected, signal
    mocks = cached(_simulated, alone, *arguments, maps, count, workers=survey.workers)["vectors"]
    estimator, plain = _estimator(*arguments), Estimator(joint, spectra)
    data = observed(fields[name], survey.data_maps().get(name))
    values = survey.workers.once(lambda: estimator({name: data, **maps}))
    found = []
    for label, map_ in zip(labels, seen, strict=True):
        own = np.repeat([spectrum.b == label for spectrum in spectra], len(bands))
        response, is_removed = None, False
        if map_.spin == fields[name].spin:
            before = plain({name: map_.as_data, **maps})[own]
            response, left = (
                estimator({name: x, **maps})[own] for x in (map_.as_data, map_.with_mean)
            )
            is_removed = bool(min(norm(response), norm(left)) < _REMOVED * norm(before))
        found.append(
            Correlation(
                [spectrum for spectrum in spectra if spectrum.b == label],
                values[own],
                np.atleast_2d(np.cov(mocks[:, own].T)),
                count,
                None if is_removed else response,
                is_removed,
            )
        )
    return found


def _twin(field: Field, spin: int) -> Field:
    """With the same mask."""
    if field.off_grid:
        return OffGridField(field.off_grid, spin, is_centred=field.is_centred and not spin)
    return Field(field.mask, spin, noise=0.0)


def _estimator(
    joint: Workspace, spectra: Sequence[Spectrum], deprojected: Templates, signal: Signal
) -> Estimator:
    """A fixed map has no signal in common with the sky, so deprojection leaves no bias."""
    zero = np.zeros(np.shape(next(iter(signal.values())))[-1])
    pairs = combinations_with_replacement(joint.fields, 2)
    none = {pair: zero for pair in pairs if pair not in signal and pair[::-1] not in signal}

    return Estimator(joint, spectra, templates=deprojected.read(), signal={**signal, **none})


def _simulated(
    alone: Workspace,
    joint: Workspace,
    spectra: Sequence[Spectrum],
    deprojected: Templates,
    signal: Signal,
    maps: Mapping[str, Sums],
    count: int,
) -> dict[str, Array]:
    # A seed of its own, since the data may be one of the run's simulations.
    sky = GaussianSky(*for_signal(alone, signal), seed=2**64)
    estimator = _estimator(joint, spectra, deprojected, signal)
    batches = alone.workers.batches(
        lambda index: estimator({**sky.draw(index), **maps}), range(count), "Simulations"
    )
    return {"vectors": np.array([vector for batch in batches for vector in batch.values()])}
