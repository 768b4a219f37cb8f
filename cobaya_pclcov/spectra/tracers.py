"""What a tracer sees along the line of sight."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

from .distributions import Curve, Distribution
from .modes import NzModes

TracerType = Literal["density", "shear", "convergence", "cmb_lensing"]
TRACER_TYPES: tuple[TracerType, ...] = get_args(TracerType)
HIGHEST_Z = 30  # of galaxies; a higher value is taken for a mistake
LOOP_BIASES = ("b2", "bs2", "bk2")
TATT = ("A2_IA", "bias_TA")


@dataclass(frozen=True, eq=False)
class Tracer:
    name: str
    type: TracerType
    nz: Distribution | None = None
    bias: float | Curve = 1.0
    magnification: float | Curve | None = None
    """s = d log₁₀ N / dm; 0.4 has no effect."""
    z_source: float = 1100.0
    rsd: bool = False
    modes: NzModes | None = None

    @property
    def spin(self) -> int:
        return 2 if self.type == "shear" else 0

    @property
    def reach(self) -> float:
        """The highest redshift that it sees."""
        return max(nz.edges[-1] for nz in self.shapes) if self.nz else self.z_source

    @property
    def shapes(self) -> list[Distribution]:
        """Its n(z), and examples of what its modes make of that: all that a grid must resolve."""
        return [self.nz, *(self.modes.examples if self.modes else ())] if self.nz else []

    @cached_property
    def mode_scales(self) -> dict[str, float]:
        """The parameters of its modes, each with the value that makes it as large as the n(z)."""
        scales = self.modes.scales.tolist() if self.modes else []
        return {f"{self.name}_u{number}": scale for number, scale in enumerate(scales, 1)}

    @property
    def is_aligned(self) -> bool:
        """Whether it is measured from the shapes of galaxies."""
        return self.type in ("shear", "convergence")

    @property
    def nuisance(self) -> dict[str, float]:
        """Its parameters and their defaults. A parameter replaces a number and scales a curve."""
        given: dict[str, Any] = {"dz": 0.0, "stretch": 1.0} if self.nz else {}
        if self.type == "density":
            given |= {"bias": self.bias, "magnification": self.magnification, "shot": 0.0}
            given |= dict.fromkeys(LOOP_BIASES, 0.0)
        elif self.is_aligned:
            given |= {"m": 0.0, "A_IA": 0.0}
        return {
            f"{self.name}_{key}": 0.4 if v is None else 1.0 if isinstance(v, Curve) else v
            for key, v in given.items()
        } | dict.fromkeys(self.mode_scales, 0.0)


def nuisance_defaults(tracers: Collection[Tracer]) -> dict[str, float]:
    """The nuisance parameters of these tracers, at the values that their options imply."""
    defaults = {name: value for tracer in tracers for name, value in tracer.nuisance.items()}
    if any(tracer.is_aligned for tracer in tracers):
        defaults |= dict.fromkeys(("A_IA", "eta_IA", "eta2_IA", *TATT), 0.0)
    return defaults


def loop_parameters(tracers: Collection[Tracer]) -> list[str]:
    """Those that switch one-loop terms on."""
    biases = [f"{t.name}_{key}" for t in tracers if t.type == "density" for key in LOOP_BIASES]
    return [*biases, *TATT] if any(tracer.is_aligned for tracer in tracers) else biases
