"""The cross-spectrum of a tracer with a map of systematics.

The map is fixed, and seldom Gaussian or isotropic. So the covariance is that of its cross-spectra
with simulations of the tracer alone, which go through the same estimator as the data.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...common import Array, InputError
from ...covariance import Estimator, Field, Spectrum, Workspace
from ...covariance.fields import OffGridField, Signal, components
from ...covariance.off_grid.base import Sums
from ...covariance.off_grid.galaxies import Counts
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
    if options.randoms and len(_fitted_bands(survey, name)) < 2:
        raise InputError("With randoms, it takes two bands at least.")


def _fitted_bands(survey: Survey, name: str) -> tuple[int, ...]:
    own = (s.kept(len(survey.workspace.bands)) for s in survey.selection.spectra if name in s.pair)
    return tuple(np.unique(np.concatenate(list(own))).tolist())


def correlations(
    fiducial: Fiducial, name: str, templates: Sequence[Sequence[Source]]
) -> list[Correlation]:
    """In the bands in which the tracer is fitted. All processes call this together."""
    survey = fiducial.survey
    whole, seen = survey.workspace, [seen_by(survey, name, sources) for sources in templates]
    fields = {name: whole.fields[name]}
    labels = [f"{name} template {number}" for number in range(len(seen))]
    twins = {x: _twin(fields[name], map_.spin) for x, map_ in zip(labels, seen, strict=True)}
    alone, joint = (
        Workspace(whole.geometry, own, whole.bands, workers=survey.workers)
        for own in (fields, fields | twins)
    )
    bands = _fitted_bands(survey, name)
    spectra = [
        Spectrum(name, label, component, bands)
        for label, twin in twins.items()
        for component in components(fields[name].spin, twin.spin)
        if component not in ("EB", "BE")
    ]
    signal = {pair: x for pair, x in fiducial.signal.items() if set(pair) <= set(fields)}
    maps = {label: map_.sums() for label, map_ in zip(labels, seen, strict=True)}
    deprojected = Templates({n: files for n, files in survey.templates().items() if n == name})
    count = max(_FEWEST_SIMULATIONS, 8 * len(bands))
    arguments = joint, spectra, deprojected, signal
    mocks = cached(_simulated, alone, *arguments, maps, count, workers=survey.workers)["vectors"]
    estimator, plain = _estimator(*arguments), Estimator(joint, spectra)
    data = observed(fields[name], survey.data_maps().get(name))
    values = survey.workers.once(lambda: estimator({name: data, **maps}))
    galaxies = fields[name].off_grid
    has_randoms = isinstance(galaxies, Counts) and galaxies.mask_points
    found = []
    for label, map_ in zip(labels, seen, strict=True):
        own = np.repeat([spectrum.b == label for spectrum in spectra], len(bands))
        kept = np.eye(len(own))[own]
        if has_randoms:
            kept = _blind_to(plain.of_self_pairs()[own]) @ kept
        is_alike, left = map_.spin == fields[name].spin, None
        if is_alike:
            left = map_.cleaned(deprojected.read()[name]) if deprojected else maps[label]
        found.append(
            Correlation(
                [spectrum for spectrum in spectra if spectrum.b == label],
                kept @ values,
                np.atleast_2d(np.cov(kept @ mocks.T)),
                count,
                kept @ plain({name: left, **maps}) if left else None,
                is_alike and not left,
            )
        )
    return found


def _blind_to(flat: Array) -> Array:
    """Each band less a multiple of the last, so that `flat` drops out. The map is read at the
    randoms, which the data hold too, and whose pairs with themselves add such power."""
    return np.column_stack([np.eye(len(flat) - 1), -flat[:-1] / flat[-1]])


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
