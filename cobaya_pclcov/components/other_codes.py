"""Whether a camb or classy that runs beside CCL has the same cosmology.

Each code's input, with its `extra_args` and defaults, is put in the same terms and compared.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from cobaya.theories.camb import CAMB
from cobaya.theories.classy import classy

from ..common import log
from ..spectra.parameters import ALTERNATIVES, DEFAULTS, complete
from .run import Run

Cosmology = dict[str, Any]

_EV_PER_DENSITY = 93.14  # Σ m_ν / (Ω_ν h²)
_NEFF_PER_SPECIES = 1.0132  # of a massive neutrino in CLASS
_STANDARD = {"N_eff": 3.044, "T_CMB": 2.7255, "nrun": 0.0}
"""CCL has no parameter for these."""
_PRIMORDIAL = (*ALTERNATIVES[0], "ns", "nrun")
_PERTURBATIONS = (
    *("Cl", "unlensed_Cl", "lensed_scal_Cl", "source_Cl"),
    *("Pk_grid", "sigma_R", "sigma8", "sigma8_z", "fsigma8"),
)
_TOLERANCES = {"mnu": 0.02, "N_eff": 0.005}  # relative; the codes' conventions differ so much


def warn_if_codes_differ(run: Run, model: Any) -> None:
    """At the default point and at another, where sampled parameters that one code lacks show."""
    codes = {n: code for n, code in model.theory.items() if isinstance(code, CAMB | classy)}
    if not (run.uses_ccl and codes):
        return
    quantiles = np.linspace(0.6, 0.85, len(run.sampled))
    elsewhere = [pdf.ppf(q) for pdf, q in zip(run.prior.pdf, quantiles, strict=True)]
    points = [
        run.inputs({name: run.default(name, DEFAULTS) for name in run.sampled}),
        run.inputs(dict(zip(run.sampled, elsewhere, strict=True))),
    ]
    for name, code in codes.items():
        taken = model.info()["theory"][name]["input_params"]  # with those of its helpers
        found: dict[str, str] = {}
        for inputs in points:
            given = {code.translate_param(p): inputs[p] for p in taken if p in inputs}
            given |= code.extra_args
            ours = _of_ccl(complete(inputs), run.settings.mass_split)
            theirs = _of_camb(given) if isinstance(code, CAMB) else _of_class(given)
            if not _has_perturbations(code):
                theirs = {key: value for key, value in theirs.items() if key not in _PRIMORDIAL}
            for key, difference in _differences(ours, theirs):
                found.setdefault(key, difference)
        if found:
            log.warning(
                "%s and CCL have different cosmologies: %s. Set `transfer_function: cobaya`, so "
                "that %s serves all likelihoods; or give both the same values under `params`.",
                name,
                "; ".join(found.values()),
                name,
            )


def _has_perturbations(code: Any) -> bool:
    wanted = [key[0] if isinstance(key, tuple) else key for key in code.requested()]
    return not set(_PERTURBATIONS).isdisjoint([*wanted, *code.output_params])


def _differences(ours: Cosmology, theirs: Cosmology) -> Iterator[tuple[str, str]]:
    """Each quantity that differs, with a clause that says how."""
    for key, value in theirs.items():
        if key not in ours:
            amplitude = next(name for name in ALTERNATIVES[0] if name in ours)
            yield key, f"its amplitude is set by {key}, and CCL's by {amplitude}"
        elif key == "mass_split":
            if ours["mnu"] and value != ours[key]:
                yield key, f"its neutrino masses are {value}, and CCL's mass_split is {ours[key]}"
        elif not np.isclose(value, ours[key], rtol=_TOLERANCES.get(key, 1e-3), atol=0):
            yield key, f"it has {key} = {value:.5g} where CCL has {ours[key]:.5g}"


def _of_ccl(params: Mapping[str, float], mass_split: str) -> Cosmology:
    found: Cosmology = {**_STANDARD, **params, "mass_split": mass_split}
    h2 = (params["H0"] / 100) ** 2
    if "omegab" in params:
        found["ombh2"] = params["omegab"] * h2
    if "omegam" in params:
        found["omch2"] = params["omegam"] * h2 - found["ombh2"] - params["mnu"] / _EV_PER_DENSITY
    return found


def _of_camb(given: Mapping[str, Any]) -> Cosmology:
    defaults = {"ombh2": 0.022, "omch2": 0.12, "mnu": 0.06, "omk": 0, "w": -1, "wa": 0}
    defaults |= {"ns": 0.96, "nrun": 0}
    found = {name: given.get(name, value) for name, value in defaults.items()}
    found["N_eff"] = given.get("nnu", _STANDARD["N_eff"])
    found["T_CMB"] = given.get("TCMB", _STANDARD["T_CMB"])
    found |= {"sigma8": given["sigma8"]} if "sigma8" in given else {"As": given.get("As", 2e-9)}
    found["H0"] = given.get("H0")
    for name in ("omnuh2", "omnuh2_active"):
        if given.get(name) is not None:
            found["mnu"] = given[name] * _EV_PER_DENSITY
    if given.get("neutrino_hierarchy") in ("normal", "inverted"):
        found["mass_split"] = given["neutrino_hierarchy"]
    elif "num_massive_neutrinos" in given:
        found["mass_split"] = {1: "single", 3: "equal"}.get(given["num_massive_neutrinos"])
    return {name: value for name, value in found.items() if value is not None}


def _of_class(given: Mapping[str, Any]) -> Cosmology:
    def numbers(name: str, default: float) -> Any:
        """CLASS takes text too, with one number for each species of neutrino."""
        return np.array(str(given.get(name, default)).split(","), float)

    def number(name: str, default: float = 0) -> float:
        return float(numbers(name, default).sum())

    h = number("H0", 100 * number("h", 0.6781)) / 100

    def density(kind: str, default: float) -> float:
        return number(f"omega_{kind}", number(f"Omega_{kind}", default / h**2) * h**2)

    species = numbers("deg_ncdm", 1) * np.ones(int(number("N_ncdm")))
    mass = density("ncdm", 0) * _EV_PER_DENSITY or float(np.sum(species * numbers("m_ncdm", 0)))
    baryons, matter = density("b", 0.0223828), density("m", 0)
    cold = matter - baryons - mass / _EV_PER_DENSITY if matter else density("cdm", 0.1201075)
    massless = number("N_ur", number("N_eff", _STANDARD["N_eff"]))
    found = {
        "H0": 100 * h,
        "ombh2": baryons,
        "omch2": cold,
        "mnu": mass,
        "omk": number("Omega_k"),
        "w": number("w0_fld", -1),
        "wa": number("wa_fld"),
        "ns": number("n_s", 0.9660499),
        "nrun": number("alpha_s"),
        "N_eff": massless + _NEFF_PER_SPECIES * species.sum(),
        "T_CMB": number("T_cmb", _STANDARD["T_CMB"]),
    }
    for name in ("sigma8", "S8"):
        if name in given:
            return found | {name: number(name)}
    logarithm = number("ln_A_s_1e10", number("ln10^{10}A_s", 3.044784))
    return found | {"As": number("A_s", 1e-10 * np.exp(logarithm))}
