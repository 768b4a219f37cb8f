"""Bandpowers that were measured elsewhere, whichever kind of file holds them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from ...common import Array, InputError
from ...covariance.fields import Pair, Spectrum, Window
from ..files import Source

Found = tuple[dict[Spectrum, Array], dict[str, list[str]]]
NOT_LISTED = "a tracer is not under `tracers`"


class StoredSpectra(ABC):
    """A SACC file, or a list of tables. Its points are called rows, in the order of its files."""

    source: Source
    """Its first file."""
    noun: str
    """What messages call it."""
    values: Array
    """As C_ℓ."""
    ells: Array
    units: Array
    """What each value was divided by to give C_ℓ. A plain matrix is in those units too."""
    tracers: Mapping[str, Any]
    """Each has a `quantity` and `metadata`, and may have an n(z) or a beam."""
    metadata: Mapping[str, Any]
    has_covariance = False
    has_beams_in_windows = False

    @property
    def title(self) -> str:
        return f"'{self.source.path}'"

    def error(self, problem: str) -> InputError:
        return InputError(self.says(problem))

    def says(self, problem: str) -> str:
        return f"{self.source.option}: {self.title} {problem}"

    def source_of(self, row: int) -> Source:
        return self.source

    def lacks_model(self, name: str) -> bool:
        """Whether a tracer's quantity is a standard one that is not among our types."""
        return False

    def stored_beam(self, name: str) -> bool:
        """Whether a map tracer comes with a beam that is not 1."""
        return False

    def covariance(self, rows: Array) -> Array:
        raise self.error(
            "holds no covariance. Compute one from masks, with covariance: {method: auto}, "
            "or name another file with covariance.file."
        )

    @abstractmethod
    def tracer_types(self, name: str) -> set[str]:
        """What a tracer may be."""

    @abstractmethod
    def spectra(self, types: Mapping[str, str]) -> Found:
        """The rows of each spectrum by rising ℓ, with its tracers in the order of `types`; and
        the labels of what is left out, by reason."""

    @abstractmethod
    def window(self, rows: Array, *, tag: str = "window_ind") -> Window | None:
        """The windows of these rows of one spectrum, on common multipoles; None if any lacks one.

        Another `tag` asks for their response to another component.
        """

    @abstractmethod
    def highest_window_ell(self, rows: Array) -> float: ...


def in_order(pair: Pair, letters: str, types: Mapping[str, str]) -> Spectrum:
    """With its tracers in the order of `types`. `letters` has an E or a B for each shear."""
    (a, b), order, each = pair, list(types), iter(letters)
    component = "".join(next(each) if types[name] == "shear" else "0" for name in pair)
    if order.index(a) > order.index(b) or (a == b and component == "BE"):
        return Spectrum(b, a, component[::-1])
    return Spectrum(a, b, component)
