"""Small Cobaya runs that the tests share."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import yaml
from cobaya import get_model
from cobaya.input import update_info

from cobaya_pclcov.cli import main
from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.options.likelihood import parse_options
from cobaya_pclcov.parallel.workers import Workers
from cobaya_pclcov.survey.loading import load_survey

LIKELIHOOD, THEORY = "cobaya_pclcov.PseudoCl", "cobaya_pclcov.CCL"
MASK = {"survey": "lsst", "seed": 1}
G1 = {"type": "density", "mask": MASK, "nz": {"mean": 0.6, "sigma": 0.1}, "bias": 1.3}
S1 = {"type": "shear", "mask": MASK, "nz": {"mean": 0.9, "sigma": 0.15}}
G1_NOISE, S1_NOISE = {"number_density": 0.1}, {"number_density": 1, "sigma_e": 0.28}
PRIORS = {
    "omegam": {"prior": {"min": 0.25, "max": 0.4}},
    "sigma8": {"prior": {"min": 0.7, "max": 1.0}},
}
FIDUCIAL = {"omegam": 0.315, "sigma8": 0.8402}
FLAT = {"nside": None, "bandpowers": {"lmin": 200, "width": 2000}}
FLAT |= {name: {"mask": {"survey": "hsc"}} for name in ("g1", "s1")}
QUICK = {"transfer_function": "eisenstein_hu"}
INTERPOLATED = QUICK | {"matter_power_spectrum": "linear", "interpolate": True}


def make_info(g1=None, s1=None, params=None, theory=None, **options):
    """Density and shear at nside 16. An option that is None is left out."""
    tracers = {"g1": G1 | G1_NOISE | (g1 or {}), "s1": S1 | S1_NOISE | (s1 or {})}
    likelihood = {"nside": 16, "bandpowers": {"lmin": 2, "width": 9}, "tracers": tracers}
    likelihood["covariance"] = {"method": "inka"}
    return deepcopy(
        {
            "theory": {THEORY: {"interpolate": False} | (theory or {})},
            "likelihood": {LIKELIHOOD: likelihood | options},
            "params": {"sigma8": PRIORS["sigma8"]} if params is None else params,
        }
    )


def quick_info(theory=None, **changes):
    """The same without CAMB."""
    return make_info(theory=QUICK | (theory or {}), **changes)


def analysis_of(info):
    return load_analysis(update_info(info), None)


def likelihood_of(info):
    return get_model(info).likelihood[LIKELIHOOD]


def theory_of(info, **point):
    """The prediction at the fiducial point, or near it."""
    model = get_model(info)
    model.loglike(model.likelihood[LIKELIHOOD]._fiducial.sampled | point)
    return model.likelihood[LIKELIHOOD].theory_vector()


def chi2(model, **point):
    return -2 * model.loglike(point, return_derived=False)


def save(info, name="run.yaml"):
    Path(name).write_text(yaml.safe_dump(info, sort_keys=False))
    return name


def pclcov(command, info, *arguments):
    assert main([command, save(info), *map(str, arguments)]) == 0


def warnings_in(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


def in_sigmas(vector, likelihood):
    return np.abs(vector) / np.sqrt(np.diag(likelihood.covariance_matrix))


def survey_of(*masks, tracer=None, **options):
    tracers = {f"g{i}": G1 | G1_NOISE | {"mask": m} | (tracer or {}) for i, m in enumerate(masks)}
    options = {"tracers": tracers, "bandpowers": {"width": 10}} | options
    return load_survey(parse_options(options), Workers())
