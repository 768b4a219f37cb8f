"""What is deprojected: the survey's own templates, and simulated contaminants."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import methodcaller

import numpy as np

from ..common import Array, InputError
from ..covariance import Workspace
from ..covariance.fields import Signal
from ..parallel.resources import check_memory
from ..simulations.contaminants import Contamination, contaminant_templates
from ..survey.catalogs.templates import RowTemplate
from ..survey.maps.files import MapFiles
from ..survey.survey import Survey
from .fiducial import up_to_lmax


@dataclass(frozen=True, eq=False)
class Contaminants:
    """They are the same in every realization."""

    workspace: Workspace
    signal: Signal
    counts: Contamination
    seed: int
    names: Sequence[str]
    """The tracers from which they are deprojected."""

    def of(self, name: str) -> Iterator[Array]:
        return contaminant_templates(self.workspace, self.signal, name, self.counts, self.seed)


@dataclass(frozen=True, eq=False)
class Templates:
    files: Mapping[str, Sequence[MapFiles | RowTemplate]]
    contaminants: Contaminants | None = None

    def __bool__(self) -> bool:
        return bool(self.files or self.contaminants)

    def read(self) -> dict[str, Iterator[Array]]:
        """One map at a time, for the tracers that have any."""
        own: dict[str, Iterator[Array]] = {
            name: map(methodcaller("read"), files) for name, files in self.files.items()
        }
        if not (added := self.contaminants):
            return own
        return {name: chain(own.get(name, ()), added.of(name)) for name in added.names}


def simulated_templates(survey: Survey, signal: Signal) -> Templates:
    """All that the simulations of this signal deproject."""
    workspace, counts = survey.workspace, survey.options.simulations.contamination
    if not counts:
        return Templates(survey.templates())
    require_pixels(survey, "simulations.contaminants")
    pixels = sum(f.size * int(np.count_nonzero(f.weights)) for f in workspace.fields.values())
    remedy = "Use fewer, or lower nside."
    check_memory("simulations.contaminants", "the templates", 2 * sum(counts) * pixels, remedy)
    seed, names = survey.options.covariance.seed, survey.used_tracers
    contaminants = Contaminants(workspace, up_to_lmax(signal, workspace), counts, seed, names)
    return Templates(survey.templates(), contaminants)


def require_pixels(survey: Survey, option: str) -> None:
    if others := [name for name, field in survey.workspace.fields.items() if field.off_grid]:
        raise InputError(
            f"{option}: tracers.{others[0]} is a catalogue, or a map on another grid than the "
            "rest. This needs all tracers as masks on one grid: give them so, or leave it out."
        )
