"""The theory's options, parsed and checked once. CCL.yaml describes them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..common import InputError
from ..spectra.parameters import FEEDBACK
from ..spectra.settings import (
    BOLTZMANN_CODES,
    FITTING_FORMULAE,
    MASS_SPLITS,
    POWER_SPECTRA,
    Settings,
)
from .sections import Section
from .sizes import refuse_above

_VERSIONS = (
    *("original", "bird", "peacock", "takahashi", "casarini", "halomodel"),
    *("mead", "mead2015", "mead2016", "mead2020", "mead2020_feedback"),
)
CAMB_KEYS = ("kmax", "lmax", "dark_energy_model", "halofit_version", *FEEDBACK)


def theory_settings(options: Mapping[str, Any]) -> Settings:
    section = Section("", options, None)
    transfer = (*BOLTZMANN_CODES, *FITTING_FORMULAE, "cobaya")
    default = Settings()
    settings = Settings(
        section.choice("transfer_function", transfer, default.transfer_function),
        section.choice("matter_power_spectrum", POWER_SPECTRA, default.matter_power_spectrum),
        section.choice("mass_split", MASS_SPLITS, default.mass_split),
        _camb(section.section("camb", CAMB_KEYS)),
    )
    if settings.matter_power_spectrum == "camb" and settings.transfer_function not in (
        "boltzmann_camb",
        "cobaya",
    ):
        raise InputError("matter_power_spectrum: camb needs `transfer_function: boltzmann_camb`.")
    return settings


def _camb(section: Section) -> dict[str, Any]:
    refuse_above(section, kmax=1e4, lmax=1e6)
    models = ("ppf", "fluid", "darkenergyppf", "darkenergyfluid")
    found = {
        "kmax": section.number("kmax", above=0),
        "lmax": section.integer("lmax", least=2),
        "dark_energy_model": section.choice("dark_energy_model", models, "").removeprefix(
            "darkenergy"
        ),
        "halofit_version": section.choice("halofit_version", _VERSIONS),
        **{name: section.number(name) for name in FEEDBACK},
    }
    return {name: value for name, value in found.items() if name in section}


def with_implied_version(settings: Settings, params: Collection[str] = ()) -> Settings:
    """With the version of HMcode that reads the feedback which is given, unless one is named."""
    if settings.matter_power_spectrum != "camb" or "halofit_version" in settings.camb:
        return settings
    given = [name for name in FEEDBACK if name in settings.camb or name in params]
    # With both kinds, CCL's default reads the older one, and the other is named in a warning.
    version = FEEDBACK[given[-1]][0] if given else "mead"
    return replace(settings, camb=settings.camb | {"halofit_version": version})


def unused_settings(settings: Settings, params: Collection[str]) -> Iterator[tuple[str, str]]:
    """The options that do nothing, and why. `params` are those not left at their defaults."""
    code, version = settings.transfer_function, settings.camb.get("halofit_version")
    feedback = [name for name in FEEDBACK if name in params and code != "cobaya"]
    for block, name in [*(("camb", n) for n in settings.camb), *(("params", n) for n in feedback)]:
        reason = None
        if code != "boltzmann_camb" and (code, name) != ("cobaya", "kmax"):
            reason = f"the transfer_function is {code}"
        elif name in (*FEEDBACK, "halofit_version") and settings.matter_power_spectrum != "camb":
            reason = "matter_power_spectrum is not camb"
        elif name in FEEDBACK and version not in FEEDBACK[name]:
            reason = f"only the halofit_version {FEEDBACK[name][-1]} reads it, not {version}"
        elif name == "dark_energy_model" and not {"w", "wa"} & set(params):
            reason = "w is −1"
        elif block == "camb" and name in feedback:
            reason = "the parameter of that name replaces it"
        elif name == "lmax":
            reason = "no CMB spectrum is computed"
        if reason:
            yield f"{block}.{name}", reason
    if settings.mass_split != Settings().mass_split and (code == "cobaya" or "mnu" not in params):
        yield "mass_split", "the transfer_function is cobaya" if code == "cobaya" else "mnu is 0"
