"""`pclcov cuts`: its block is pasted into the run, and the contaminated mock is fitted."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from runs import LIKELIHOOD, MASK, PRIORS, THEORY, analysis_of, pclcov, quick_info, save

from cobaya_pclcov.analysis.analysis import Analysis
from cobaya_pclcov.cli import main

LINEAR = {"matter_power_spectrum": "linear"}


def likelihood(**options):
    return {"likelihood": {LIKELIHOOD: options}}


def changed(info, **options):
    return info | likelihood(**info["likelihood"][LIKELIHOOD] | options)


def cuts_of(info, contaminant, capsys, *flags):
    """The option, and the comments."""
    capsys.readouterr()
    pclcov("cuts", info, "--contaminant", save(contaminant, "dirty.yaml"), *flags)
    text = capsys.readouterr().out
    (key, cuts), *others = yaml.safe_load(text).items()
    assert (key, others) == ("scale_cuts", [])
    return cuts, text


def delta_chi2(clean, dirty):
    change = dirty.fiducial.vector - clean.fiducial.vector
    return change @ np.linalg.solve(clean.covariance.matrix, change)


def test_the_bias_of_a_mock_that_lacks_power_on_small_scales(capsys):
    """As with baryons, which reach larger angles at lower redshift."""
    shear = {"type": "shear", "mask": MASK, "number_density": 300, "sigma_e": 0.28}
    means, ell = {"s1": 0.3, "s2": 0.7, "s3": 1.4}, np.arange(100)
    tracers = {name: shear | {"nz": {"mean": z, "sigma": 0.1}} for name, z in means.items()}
    entries = []
    for a, b in ((a, b) for a in means for b in means if a <= b):
        np.savetxt(a + b, np.column_stack([ell, 1 - 0.3 / (1 + (200 * means[a] / (ell + 1)) ** 2)]))
        entries.append({"tracers": [a, b], "factor": a + b})
    options = {"tracers": tracers, "bandpowers": {"lmin": 2, "width": 4}, "theory": LINEAR}
    options |= {"marginalize": {"s1_m": {"mean": 0, "sigma": 0.01}}}
    info = quick_info(params=PRIORS | {"S8": None}, covariance={"method": "knox"}, **options)
    cuts, text = cuts_of(info, likelihood(corrections=entries), capsys)
    clean = analysis_of(changed(info, scale_cuts=cuts))
    dirty = changed(info, scale_cuts=cuts, corrections=entries)
    assert delta_chi2(clean, analysis_of(dirty)) <= 1
    assert f"keep {len(clean.selection)} of 66 points" in text
    assert len(clean.selection) > int(re.search(r"would keep (\d+)", text)[1])
    pclcov("covariance", dirty, "-o", "mock.fits")
    info["theory"][THEORY]["interpolate"] = True
    pclcov("fit", changed(info, data="mock.fits", covariance={"method": "file"}), "--starts", 1)
    found = json.loads(Path("run.fit.json").read_text())["derived"]["S8"]
    bias = (found["best"] - 0.8402 * np.sqrt(0.315 / 0.3)) / found["sigma"]
    assert 0.1 < abs(bias) < 0.3
    assert float(re.search(r"\| S8 .*\| (\S+) +\|\n", text)[1]) == pytest.approx(bias, abs=0.03)


def test_large_scales_b_modes_and_earlier_cuts_of_stored_data_that_are_not_read(
    capsys, monkeypatch
):
    options = {"b_modes": True, "bandpowers": {"lmin": 2, "width": 4}, "theory": LINEAR}
    info = quick_info(covariance={"method": "knox"}, params={}, **options)
    pclcov("covariance", info, "-o", "data.fits")
    monkeypatch.delattr(Analysis, "data")
    earlier = {"lmax": 40, "kmax": 0.0125, "pairs": [{"tracers": ["s1", "g1"], "lmin": 5}]}
    covariance = {"method": "file", "correction": "hartlap", "n_sims": 90}
    info = changed(info, data="data.fits", covariance=covariance, scale_cuts=earlier)
    np.savetxt("dust.txt", [[0, 1e-7], [8, 1e-7], [10, 0], [50, 0]])
    entries = [{"tracers": ["s1", "s1"], "add": "dust.txt", "component": "BB"}]
    entries.append({"tracers": ["g1", "s1"], "add": 1e-5})
    nearer = {"params": {"H0": 67, "w": -0.9}}  # which moves the cut in k
    cuts, text = cuts_of(info, likelihood(corrections=entries) | nearer, capsys)
    gone = {"tracers": ["s1", "g1"], "lmin": 5, "lmax": 0}
    assert cuts == earlier | {"pairs": [gone, {"tracers": ["s1", "s1"], "lmin": 10}]}
    size = len(analysis_of(changed(info, scale_cuts=cuts)).selection)
    assert f"keep {size} of" in text
    cuts, text = cuts_of(info, {"params": {"s1_m": 0.01}}, capsys)
    clean = analysis_of(info)
    hartlap = (90 - len(clean.selection) - 2) / 89
    chi2 = hartlap * delta_chi2(clean, analysis_of(info | {"params": {"s1_m": 0.01}}))
    assert (cuts, f"Δχ² = {chi2:.3g}" in text) == (earlier, True)


def test_one_of_two_likelihoods_with_an_external_prior(capsys, caplog):
    info = quick_info(theory=LINEAR, params={"sigma8": {"prior": [0, 2]}})
    own = info["likelihood"].pop(LIKELIHOOD) | {"class": LIKELIHOOD}
    info["likelihood"] = {"north": own, "south": dict(own)}
    info["prior"] = {"tight": "lambda sigma8: -((sigma8 - 0.7) / 0.001) ** 2 / 2"}
    dirty = {"likelihood": {"south": {"fiducial": {"sigma8": 0.85}}}}
    _, text = cuts_of(info, dirty, capsys, "--likelihood", "south")
    assert re.search(r"\| sigma8 +\| 0.8402 +\| 0.001 ", text)
    assert "without north" in caplog.text
    assert main(["cuts", "run.yaml", "--contaminant", "dirty.yaml", "--likelihood", "north"]) == 1
    assert "does not change the fitted spectra" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("contaminant", "flags", "message"),
    [
        (likelihood(scale_cuts={"lmax": 20}), [], "changes the points of the data vector"),
        (likelihood(bandpowers={"lmin": 3}), [], "changes the points of the data vector"),
        ({"params": {"sigma8": 8, "s1_m": 5}}, [], "no point is left"),
        ({"params": {"s1_n": 1}}, [], "'dirty.yaml' does not fit the run. params.s1_n"),
        ({"params": {"s1_m": 1}}, ["--parameters", "omegam"], "omegam is no parameter that varies"),
    ],
)
def test_errors(contaminant, flags, message, capsys):
    run = save(quick_info(theory=LINEAR))
    assert main(["cuts", run, "--contaminant", save(contaminant, "dirty.yaml"), *flags]) == 1
    assert message in capsys.readouterr().err
