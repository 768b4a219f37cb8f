"""`pclcov cuts` against baryons, checked by `pclcov fit` on the contaminated mock, and beside the
best single lmax, which is raised until S8 is biased. `--search 1` times the search alone."""

import io
import json
import os
import re
import tempfile
from contextlib import redirect_stdout
from copy import deepcopy
from pathlib import Path

import numpy as np
import yaml
from common import LIKELIHOOD, arguments, timed, tomography

from cobaya_pclcov.cli import main as pclcov
from cobaya_pclcov.commands.loading import load_analysis, load_info
from cobaya_pclcov.inference.cuts.linear import Allowance, Contaminated
from cobaya_pclcov.inference.cuts.search import choose_points

THEORY = "cobaya_pclcov.CCL"
FIDUCIAL = {"omegam": 0.315, "sigma8": 0.81, "ns": 0.96, "A_IA": 0.5}
S8 = FIDUCIAL["sigma8"] * np.sqrt(FIDUCIAL["omegam"] / 0.3)
BARYONS = {"camb": {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 8.0}}


def make_info(probes):
    tracers = {n: t for n, t in tomography(5).items() if probes == "3x2" or n[0] == "s"}
    for tracer in tracers.values():
        tracer["mask"] = {"survey": "lsst"}
    likelihood = {"nside": 512, "mask_iterations": 0, "tracers": tracers, "fiducial": FIDUCIAL}
    likelihood["bandpowers"] = {"lmin": 30, "count": 20, "spacing": "log"}
    likelihood["covariance"] = {"method": "knox"}
    params = {"omegam": {"prior": [0.25, 0.4]}, "sigma8": {"prior": [0.7, 0.95]}}
    params |= {"ns": {"prior": [0.87, 1.07]}, "A_IA": {"prior": [-3, 3]}, "S8": None}
    for name in tracers:
        params[f"{name}_dz"] = {"prior": {"dist": "norm", "loc": 0, "scale": 0.005}}
        if name[0] == "s":
            params[f"{name}_m"] = {"prior": {"dist": "norm", "loc": 0, "scale": 0.01}}
        else:
            params[f"{name}_bias"] = {"prior": [1, 2]}
    theory = {"matter_power_spectrum": "camb", "camb": {"halofit_version": "mead2020", "kmax": 10}}
    return {"theory": {THEORY: theory}, "likelihood": {LIKELIHOOD: likelihood}, "params": params}


def save(info, name, **options):
    info = deepcopy(info)
    info["likelihood"][LIKELIHOOD] |= options
    Path(name).write_text(yaml.safe_dump(info, sort_keys=False))
    return name


def fitted_bias(info, cuts):
    """The number of points, and the bias of S8 in σ."""
    stored = {"data": "mock.fits", "covariance": {"method": "file"}, "scale_cuts": cuts}
    with redirect_stdout(io.StringIO()):
        assert pclcov(["fit", save(info, "fit.yaml", **stored), "--starts", "1"]) == 0
    report = json.loads(Path("fit.fit.json").read_text())
    found = report["derived"]["S8"]
    return report["n_points"], (found["best"] - S8) / found["sigma"]


def time_the_search():
    """55 pairs of 40 bands, and 70 parameters."""
    rng, ells = np.random.default_rng(0), np.tile(np.arange(1.0, 41), 55)
    mixing = rng.normal(size=(55, 55))
    covariance = np.kron(np.eye(55) + mixing @ mixing.T / 55, np.eye(40))
    change = (ells / 40) ** 4 * rng.uniform(0.1, 3, 55).repeat(40)
    slopes = rng.normal(size=(55, 70)).repeat(40, axis=0) * ells[:, None] ** rng.uniform(0, 1, 70)
    problem = Contaminated(
        covariance, change, slopes, np.array([np.eye(70)] * 2), np.eye(70)[:2], lambda _: 1
    )
    ladders = np.arange(len(ells)).reshape(55, 40, 1)
    kept, seconds = timed(choose_points, problem, ladders, ells, Allowance(1, 0.1))
    print(f"The search kept {kept.sum()} of {len(kept)} points in {seconds:.1f} s.")


def main():
    found = arguments(
        __doc__,
        probes=("shear", "shear or 3x2"),
        search=(0, "1 times the search alone"),
    )
    if found.search:
        return time_the_search()
    folder = tempfile.TemporaryDirectory()
    os.chdir(folder.name)
    info = make_info(found.probes)
    Path("baryons.yaml").write_text(yaml.safe_dump({"theory": {THEORY: BARYONS}}))
    with redirect_stdout(printed := io.StringIO()):
        _, seconds = timed(
            pclcov, ["cuts", save(info, "run.yaml"), "--contaminant", "baryons.yaml"]
        )
    text = printed.getvalue()
    print(f"{text}That took {seconds:.0f} s.")
    dirty = deepcopy(info)
    dirty["theory"][THEORY]["camb"] |= BARYONS["camb"]
    assert pclcov(["covariance", save(dirty, "dirty.yaml"), "-o", "mock.fits"]) == 0
    count, bias = fitted_bias(info, yaml.safe_load(text)["scale_cuts"])
    print(f"With those cuts, pclcov fit has {count} points and S8 off by {bias:+.2f} σ.")
    ells = np.unique(load_analysis(load_info(Path("run.yaml")), None).selection.ells)
    start = float(re.search(r"single lmax, (\d+)", text)[1]) - 1
    for ell in ells[ells > start]:
        count, bias = fitted_bias(info, {"lmax": float(ell)})
        print(f"With lmax = {ell:g}, it has {count} points and S8 off by {bias:+.2f} σ.")
        if abs(bias) > 0.3:
            break
    return None


if __name__ == "__main__":
    main()
