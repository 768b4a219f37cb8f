"""Maps, on the geometry's pixels or on their own."""

from collections.abc import Iterable

import numpy as np

from ....common import Array, InputError
from ...off_grid.base import Sums
from ...off_grid.other_pixels import OtherPixels
from ...shared_noise import white_on_pixels
from ...workspace import Workspace
from ..own_mean import centred
from ..projectors import PointProjector, Projector
from .base import Data, Sampling, Weighted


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
