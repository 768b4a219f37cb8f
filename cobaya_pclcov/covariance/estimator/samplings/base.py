"""The interface of all kinds, and the data that they take."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from ....common import Array, log
from ...off_grid.base import Sums
from ...workspace import Workspace
from ..projectors import Projector

_NOTICEABLE = 0.02  # of the contamination, that a template's mean may leave in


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
