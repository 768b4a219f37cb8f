"""The bandpowers of a survey's maps and catalogues."""

from collections.abc import Iterator, Mapping, Sequence

from ..common import COMPACT_FROM, Array
from ..covariance import Estimator, Field, Spectrum, Workspace
from ..covariance.estimator.samplings import Data
from ..covariance.fields import Signal, pairs_of
from ..covariance.off_grid.galaxies import Galaxies
from ..io.cache import cached
from ..parallel.resources import check_memory
from ..survey.maps.files import MapFiles
from .fiducial import Fiducial
from .templates import Templates


def measured_bandpowers(fiducial: Fiducial) -> Array:
    survey, templates = fiducial.survey, Templates(fiducial.survey.templates())
    signal = fiducial.signal if templates else None
    arguments = survey.workspace, survey.selection.spectra, survey.data_maps(), templates, signal
    return cached(_bandpowers, *arguments, workers=survey.workers)["data"]


def observed(field: Field, maps: MapFiles | None) -> Data:
    """What the estimator takes of a field's data. A catalogue has no `maps`."""
    if isinstance(field.off_grid, Galaxies):
        return field.off_grid.measure()
    assert maps
    return maps.for_estimator()


class _Observed(Mapping[str, Data]):
    """Each is read when it is asked for."""

    def __init__(self, fields: Mapping[str, Field], maps: Mapping[str, MapFiles]) -> None:
        self._fields, self._maps = fields, maps

    def __getitem__(self, name: str) -> Data:
        return observed(self._fields[name], self._maps.get(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)


def _bandpowers(
    workspace: Workspace,
    spectra: Sequence[Spectrum],
    maps: Mapping[str, MapFiles],
    templates: Templates,
    signal: Signal | None,
) -> dict[str, Array]:
    """Catalogues have no `maps`: their data are part of their fields."""
    used = {name for pair in pairs_of(spectra) for name in pair}
    fields = {name: field for name, field in workspace.fields.items() if name in used}
    geometry = workspace.geometry
    n_maps = 6 if geometry.n_pixels >= COMPACT_FROM else 12 + sum(f.size for f in fields.values())
    remedy = "Lower nside, or list fewer spectra."
    check_memory("data", "measuring the maps", n_maps * geometry.n_pixels, remedy)
    data = _Observed(fields, maps)
    estimator = Estimator(workspace, spectra, templates=templates.read(), signal=signal)
    return {"data": workspace.workers.once(lambda: estimator(data))}
