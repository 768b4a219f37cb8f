"""Catalogues of shapes and of counts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....common import Array, log
from ...geometry.mask_spectra import resized
from ...off_grid.base import Sums
from ...off_grid.galaxies import Counts, Galaxies, Shapes
from ...off_grid.other_pixels import Weights
from ...off_grid.point_sets import PointSet, at_places, to_modes
from ...workspace import Workspace
from ..own_mean import centred
from ..projectors import ModeProjector, PointProjector, Projector, conjugates
from .base import Data, Sampling

_NOTICEABLE_NOISE = 0.3  # σ of a spectrum of noise, over all the modes that are measured


class _NoisyRows(NamedTuple):
    own: Array | slice
    theirs: Array | slice
    places: Array
    variances: Array


def _noisy_rows(workspace: Workspace, a: str, b: str, variance: float) -> Iterator[_NoisyRows]:
    """Those that a catalogue has in common with a field, which may be itself."""
    one, other = workspace.fields[a].off_grid, workspace.fields[b].off_grid
    if isinstance(one, Galaxies) and isinstance(other, Galaxies):
        for rows in one.own_rows() if a == b else workspace.shared.rows.get((a, b), ()):
            common, sets = rows.common, (x.points_of(of_mask=rows.of_masks) for x in (one, other))
            whole, signal = common.points.whole, variance * common.weights if rows.of_masks else 0
            own, theirs = map(common.indices_in, sets)
            yield _NoisyRows(own, theirs, whole.places, rows.scale * (whole.variances - signal))


class ShapeSampling(Sampling):
    def __init__(self, workspace: Workspace, name: str, shapes: Shapes) -> None:
        super().__init__(workspace, name)
        self._shapes, self._points = shapes, shapes.points

    def projector(self, templates: Iterable[Array]) -> Projector:
        return PointProjector(self._points.whole.weights, 2, templates)

    def sums(self, data: Data, projector: Projector | None) -> Sums:
        """The catalogue's own rows are cleaned as they are read."""
        assert isinstance(data, Sums)
        if not (projector and data.simulated):
            return data
        projector.remove(values := data.simulated[self._points.key].copy())
        return self._shapes.sums_of(values)

    def seen(self, sky: Array) -> Array:
        return self._points.whole.weights * at_places(self._points.whole.places, sky)

    def pull(self, template: Array) -> Array:
        places, weights, _ = self._points.whole
        return to_modes(places, weights * template, self._workspace.geometry.lmax)

    def noise(self, source: str, template: Array, variance: float) -> Array:
        values = np.zeros(self._points.whole.values.shape)
        for rows in _noisy_rows(self._workspace, self._name, source, variance):
            values[:, rows.own] += rows.variances * template[:, rows.theirs]
        return values

    def modes(self, values: Array, lmax: int) -> Array:
        found = to_modes(self._points.whole.places, values, min(lmax, self._points.lmax))
        return resized(found, lmax)


class CountSampling(Sampling):
    """Its values are centred first, if the field is, and then cleaned."""

    def __init__(self, workspace: Workspace, name: str, counts: Counts) -> None:
        super().__init__(workspace, name)
        self._counts, self._footprint, self._lmax = counts, counts.footprint, counts.points.lmax

    def projector(self, templates: Iterable[Array]) -> Projector:
        footprint, lmax = self._footprint, self._lmax
        if isinstance(footprint, Weights):
            maps = (footprint.values * np.ravel(template) for template in templates)
            modes = [resized(footprint.modes_of(m[None], lmax, iterated=True), lmax) for m in maps]
            self_pairs = np.zeros((len(modes) + 1,) * 2)
        else:
            places, weights, _ = footprint.whole
            rows = weights * np.vstack([*templates, np.ones(len(weights))])
            modes = [to_modes(places, row[None], lmax) for row in rows[:-1]]
            self_pairs = rows @ rows.T * (lmax + 1) ** 2 / (4 * np.pi)
        found = ModeProjector(np.vstack([*modes, self._mask_modes()]), self_pairs, self._n_measured)
        if found.n_unresolved:
            log.warning(
                "tracers.%s.templates: %d of them, or of their combinations, cannot be told from "
                "the shot noise of the randoms up to lmax, and are not deprojected. Give more "
                "randoms, or leave out templates that vary only from row to row.",
                self._name,
                found.n_unresolved,
            )
        return found

    @property
    def _n_measured(self) -> float:
        mean, name = self._workspace.moment, self._name
        return (self._lmax + 1) ** 2 * mean(name) ** 2 / mean(name, name)

    def sums(self, data: Data, projector: Projector | None) -> Sums:
        assert isinstance(data, Sums)
        modes = self._centred(data.coefficients)
        if isinstance(projector, ModeProjector):
            if not data.simulated:
                self._warn_of_means(projector.share_of_constant)
                self._warn_of_noise(projector.added_noise(modes) / (data.self_pairs or np.inf))
            projector.remove(modes := modes.copy(), less_randoms=not data.simulated)
        return data._replace(coefficients=modes)

    def seen(self, sky: Array) -> Array:
        return self._centred(self._through_mask(sky, self._lmax))

    def pull(self, template: Array) -> Array:
        return self._through_mask(self._before_centring(template), self._workspace.geometry.lmax)

    def noise(self, source: str, template: Array, variance: float) -> Array:
        values = np.zeros((1, len(self._mask_modes())), complex)
        for rows in _noisy_rows(self._workspace, self._name, source, variance):
            counts = self._workspace.fields[source].off_grid
            assert isinstance(counts, Counts)
            other = CountSampling(self._workspace, source, counts)
            at_rows = at_places(rows.places, other._before_centring(template))
            values += to_modes(rows.places, rows.variances * at_rows, self._lmax)
        return self._centred(values)

    def modes(self, values: Array, lmax: int) -> Array:
        return resized(values, lmax)

    def _through_mask(self, modes: Array, lmax: int) -> Array:
        footprint = self._footprint
        if isinstance(footprint, PointSet):
            places, weights, _ = footprint.whole
            return to_modes(places, weights * at_places(places, modes), lmax)
        return footprint.modes_of(footprint.values * footprint.synthesis(modes), lmax)

    def _mask_modes(self) -> Array:
        return self._counts.mask.modes(self._lmax, iterated=True)

    def _centred(self, modes: Array) -> Array:
        return centred(modes, self._mask_modes()) if self._field.is_centred else modes

    def _before_centring(self, template: Array) -> Array:
        """The adjoint of `_centred`."""
        found, mask = template.copy(), self._mask_modes()
        if self._field.is_centred:
            found[0, 0] -= (conjugates(mask) @ template[0]).real / mask[0].real
        return found

    def _warn_of_noise(self, share: float) -> None:
        if (sigmas := abs(share) * np.sqrt(self._n_measured / 2)) > _NOTICEABLE_NOISE:
            log.warning(
                "tracers.%s.templates: their fit reweights the randoms, which changes the noise by "
                "%+.2g%%. As in NaMaster that is not subtracted, and up to lmax it may reach "
                "%.2g σ. Give more randoms, put the fit into their `weight`, or free %s_shot.",
                self._name,
                100 * share,
                sigmas,
                self._name,
            )


def hold_catalogs(workspace: Workspace, names: Iterable[str]) -> None:
    """Read all their rows, before several threads ask for them."""
    for a in names:
        if isinstance(galaxies := workspace.fields[a].off_grid, Galaxies):
            _ = galaxies.points.whole, galaxies.mask_points and galaxies.mask_points.whole
            for b in workspace.fields:
                list(_noisy_rows(workspace, a, b, 0.0))
