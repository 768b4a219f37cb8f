"""How each kind of field samples the sky. Its *values* are what templates are fitted to: weighted
pixels, weighted shapes, or the coefficients of a density catalogue."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...common import Array, InputError, log
from ..geometry.mask_spectra import resized
from ..off_grid.base import Sums
from ..off_grid.galaxies import Counts, Galaxies, Shapes
from ..off_grid.other_pixels import OtherPixels, Weights
from ..off_grid.point_sets import PointSet, at_places, to_modes
from ..shared_noise import white_on_pixels
from ..workspace import Workspace
from .own_mean import centred
from .projectors import ModeProjector, PointProjector, Projector, conjugates

_NOTICEABLE = 0.02  # of the contamination, that a template's mean may leave in
_NOTICEABLE_NOISE = 0.3  # σ of a spectrum of noise, over all the modes that are measured


class Weighted(NamedTuple):
    """Measured maps, already times their mask. The estimator may overwrite them."""

    maps: Array


Data = Array | Weighted | Sums


class Sampling(ABC):
    """The sky's coefficients are those of the workspace's geometry."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        self._workspace, self._name, self._field = workspace, name, workspace.fields[name]

    @abstractmethod
    def projector(self, templates: Iterable[Array]) -> Projector:
        """`templates` are given where the mask is: on its pixels, or at its points."""

    @abstractmethod
    def sums(self, data: Data, projector: Projector | None) -> Sums: ...

    @abstractmethod
    def seen(self, sky: Array) -> Array:
        """The values that a sky gives."""

    @abstractmethod
    def pull(self, template: Array) -> Array:
        """The adjoint of `seen`."""

    @abstractmethod
    def noise(self, source: str, template: Array, variance: float) -> Array:
        """The covariance of its white noise with the amplitude of a template of `source`. That of
        catalogues holds the `variance` of their signal, which is taken out."""

    @abstractmethod
    def modes(self, values: Array, lmax: int) -> Array:
        """Up to `lmax` at least."""

    def _warn_of_means(self, share: float) -> None:
        """`share` is that of a constant field's power which the templates take."""
        if _NOTICEABLE < share < 1 - 1e-6:
            log.warning(
                "tracers.%s.templates: their means are not 0, while that of the field is. So up to "
                "%.0f%% of the contamination is left in. Subtract their means, or add a template "
                "that is constant.",
                self._name,
                100 * share,
            )


class GridSampling(Sampling):
    """On the geometry's pixels. For a field off them, it uses the mask's stand-in."""

    def projector(self, templates: Iterable[Array]) -> Projector:
        field, areas = self._field, self._workspace.geometry.relative_areas
        return PointProjector(field.weights, field.size, templates, areas)

    def sums(self, data: Data, projector: Projector | None) -> Sums:
        if isinstance(data, Sums):
            return data
        values = self._cleaned(data, self._field.weights, projector)
        geometry, top = self._workspace.geometry, int(self._workspace.bands.edges[-1]) - 1
        return Sums(geometry.low_modes(values, self._field.spin, top))

    def seen(self, sky: Array) -> Array:
        return self._workspace.geometry.synthesis(sky, self._field.spin) * self._field.weights

    def pull(self, template: Array) -> Array:
        geometry, field = self._workspace.geometry, self._field
        return geometry.analysis(template * field.weights, field.spin) / geometry.pixel_area

    def noise(self, source: str, template: Array, variance: float) -> Array:
        workspace = self._workspace
        if not any(noise.scale for noise in workspace.noises(self._name, source)):
            return np.zeros(())
        return workspace.white_noise(self._name, source) * template / workspace.geometry.pixel_area

    def modes(self, values: Array, lmax: int) -> Array:
        geometry, field = self._workspace.geometry, self._field
        modes = geometry.low_modes(values, field.spin, lmax)
        if field.is_centred:
            return centred(modes, geometry.low_modes(field.weights[None], 0, lmax)[0])
        return modes

    def _cleaned(
        self, data: Array | Weighted, weights: Array, projector: Projector | None
    ) -> Array:
        size, maps = self._field.size, data.maps if isinstance(data, Weighted) else data
        if np.size(maps) != size * weights.size:
            raise InputError(f"The field '{self._name}' needs {size} map(s) shaped like its mask.")
        values = np.reshape(maps, (size, -1))
        if not isinstance(data, Weighted):
            values = np.where(weights > 0, values, 0) * weights
        if not np.isfinite(values.sum()):
            raise InputError(f"The map of '{self._name}' is not finite everywhere inside its mask.")
        if isinstance(projector, PointProjector) and size == 1 and isinstance(data, Weighted):
            self._warn_of_means(projector.share_of(weights))
        if projector:
            projector.remove(values)
        return values


class OtherGridSampling(GridSampling):
    def __init__(self, workspace: Workspace, name: str, pixels: OtherPixels) -> None:
        super().__init__(workspace, name)
        self._mask = pixels.mask

    def projector(self, templates: Iterable[Array]) -> Projector:
        areas = self._mask.geometry.relative_areas
        return PointProjector(self._mask.values, self._field.size, templates, areas)

    def sums(self, data: Data, projector: Projector | None) -> Sums:
        if isinstance(data, Sums):
            return data
        values = self._cleaned(data, self._mask.values, projector)
        return Sums(self.modes(values, self._workspace.geometry.lmax))

    def seen(self, sky: Array) -> Array:
        return self._mask.synthesis(sky) * self._mask.values

    def pull(self, template: Array) -> Array:
        modes = self.modes(template * self._mask.values, self._workspace.geometry.lmax)
        return modes / self._mask.geometry.pixel_area

    def noise(self, source: str, template: Array, variance: float) -> Array:
        white = white_on_pixels(self._workspace, self._name, source)
        return np.zeros(()) if white is None else white * template / self._mask.geometry.pixel_area

    def modes(self, values: Array, lmax: int) -> Array:
        return self._mask.modes_of(values, lmax)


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
            other = sampling_of(self._workspace, source)
            assert isinstance(other, CountSampling)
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


def sampling_of(workspace: Workspace, name: str) -> Sampling:
    off_grid = workspace.fields[name].off_grid
    if isinstance(off_grid, Shapes):
        return ShapeSampling(workspace, name, off_grid)
    if isinstance(off_grid, Counts):
        return CountSampling(workspace, name, off_grid)
    if isinstance(off_grid, OtherPixels):
        return OtherGridSampling(workspace, name, off_grid)
    return GridSampling(workspace, name)


def hold_catalogs(workspace: Workspace, names: Iterable[str]) -> None:
    """Read all their rows, before several threads ask for them."""
    for a in names:
        if isinstance(galaxies := workspace.fields[a].off_grid, Galaxies):
            _ = galaxies.points.whole, galaxies.mask_points and galaxies.mask_points.whole
            for b in workspace.fields:
                list(_noisy_rows(workspace, a, b, 0.0))
