"""The theory's options, parsed and checked once. CCL.yaml describes them."""

from collections.abc import Mapping
from typing import Any

from ..common import InputError
from ..spectra import cosmology
from ..spectra.cosmology import Settings
from .sections import Section


def theory_settings(options: Mapping[str, Any]) -> Settings:
    section = Section("", options, None)
    transfer = (*cosmology.BOLTZMANN_CODES, *cosmology.FITTING_FORMULAE, "cobaya")
    default = Settings()
    settings = Settings(
        section.choice("transfer_function", transfer, default.transfer_function),
        section.choice(
            "matter_power_spectrum", cosmology.POWER_SPECTRA, default.matter_power_spectrum
        ),
        section.choice("mass_split", cosmology.MASS_SPLITS, default.mass_split),
        {
            key: options["camb"][key]
            for key in section.section("camb", cosmology.CAMB_OPTIONS).names
        },
    )
    if settings.matter_power_spectrum == "camb" and settings.transfer_function not in (
        "boltzmann_camb",
        "cobaya",
    ):
        raise InputError("matter_power_spectrum: camb needs `transfer_function: boltzmann_camb`.")
    return settings
