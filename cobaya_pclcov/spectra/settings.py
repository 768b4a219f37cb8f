"""Which codes compute the power spectrum, and how."""

from dataclasses import dataclass, field
from typing import Any

from .tables import Grid

BOLTZMANN_CODES = ("boltzmann_camb", "boltzmann_class")
FITTING_FORMULAE = ("eisenstein_hu", "eisenstein_hu_nowiggles", "bbks")
POWER_SPECTRA = ("halofit", "linear", "camb")
MASS_SPLITS = ("equal", "single", "normal", "inverted")
K_LADDER = (10.0, 20.0, 40.0, 80.0, 160.0)
"""The automatic values of kmax: few, so that other cuts can reuse the same results."""


@dataclass(frozen=True)
class Settings:
    transfer_function: str = "boltzmann_camb"
    matter_power_spectrum: str = "halofit"
    mass_split: str = "equal"
    camb: dict[str, Any] = field(default_factory=dict)
    is_rough: bool = False
    """Whether `rough.py` stands in for CCL's run of CAMB. Only the interpolation sets it."""
    varies_mass: bool = False
    """Whether mnu changes within the run, so that the tables must be continuous in it."""

    def k_needed(self, grid: Grid) -> float:
        """Halofit's spectrum extrapolates far better than that of HMcode with feedback."""
        is_smooth = self.matter_power_spectrum != "camb" and self.transfer_function != "cobaya"
        return grid.k_reach / (3 if is_smooth else 1)

    def k_max(self, grid: Grid) -> float:
        """The option's, or else what the fitted scales need. CAMB's time grows in proportion."""
        if self.transfer_function not in ("boltzmann_camb", "cobaya"):
            return K_LADDER[0]  # these do not read it
        enough = next((k for k in K_LADDER if k >= self.k_needed(grid)), K_LADDER[-1])
        return self.camb.get("kmax", enough)
