"""The parts of one run agree, or the run says where they do not."""

import re
from copy import deepcopy
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from cobaya import LoggedError, get_model, load_samples, run
from cobaya.input import update_info
from runs import G1, G1_NOISE, LIKELIHOOD, THEORY, analysis_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.analysis.fit import BestPoint, report_marginalized
from cobaya_pclcov.commands.results import Results
from cobaya_pclcov.commands.summary import _reweighting
from cobaya_pclcov.common import InputError
from cobaya_pclcov.components.other_codes import warn_if_codes_differ
from cobaya_pclcov.components.run import Run

LINEAR = {"matter_power_spectrum": "linear"}
CAMB = {"H0": 67, "ombh2": 0.0224, "omch2": 0.12, "mnu": 0.06}
CLASS = {"H0": 67, "omegam": 0.3, "Omega_m": 0.3, "omegab": 0.045, "Omega_b": 0.045}
NEUTRINOS = {"N_ncdm": 3, "m_ncdm": "0.02, 0.02, 0.02", "N_ur": 0.00441}


@pytest.mark.parametrize(
    ("code", "params", "extra", "differing"),
    [
        ("camb", CAMB, {}, []),
        ("camb", CAMB | {"S8": 0.8, "w": {"prior": [-2, 0]}}, {}, []),
        ("camb", {"H0": 67, "ombh2": 0.0224, "omch2": 0.12}, {}, ["mnu"]),
        ("camb", CAMB, {"omk": 0.01, "wa": -0.2, "nnu": 3.5}, ["omk", "wa", "N_eff"]),
        (
            "camb",
            {"H0": 67, "ombh2": 0.022, "mnu": 0, "omegam": {"prior": [0.2, 0.4]}},
            {},
            ["omch2"],
        ),
        ("classy", CLASS | {"mnu": 0.06}, NEUTRINOS, []),
        ("classy", CLASS, NEUTRINOS, ["omch2", "mnu"]),
        ("classy", CLASS | {"w": {"prior": [-2, 0]}}, {"Omega_k": 0.1}, ["omk", "w"]),
    ],
)
def test_another_boltzmann_code(code, params, extra, differing, caplog):
    if not find_spec(code):
        pytest.skip(f"{code} is not installed")
    bao = {"external": "lambda _self: 0", "requires": {"Hubble": {"z": [0.5]}}}
    theory = {code: {"extra_args": extra}, THEORY: None}
    model = get_model({"theory": theory, "likelihood": {"bao": bao}, "params": params})
    warn_if_codes_differ(Run(model.info()), model)
    assert re.findall(r"it has (\w+) =", warnings_in(caplog)) == differing
    assert ("different cosmologies" in caplog.text) == bool(differing)


def test_our_default_wa_does_not_hide_that_of_classy():
    Run(update_info(quick_info(params={"wa_fld": 0})))
    with pytest.raises(InputError, match="does not read wa_fld"):
        Run(update_info(quick_info(params={"wa_fld": {"prior": [-2, 0.5]}})))


def test_curvature_is_read_from_the_tables():
    fiducial = analysis_of(quick_info(theory=LINEAR, non_limber=True)).fiducial
    curved = fiducial.parameters.tables_at({}, {"omk": 0.01})
    with pytest.raises(InputError, match=r"flat universe.*0\.01"):
        fiducial.prediction(curved, {})


def test_curvature_is_no_cost_of_limber(caplog):
    lensing = {"k": {"type": "cmb_lensing", "mask": G1["mask"], "noise": 0}}
    for omk in (0, 0.1):
        info = quick_info(theory=LINEAR, params={"omk": omk}, tracers=lensing)
        info["likelihood"][LIKELIHOOD]["scale_cuts"] = {"lmin": 20}
        _ = analysis_of(info).fit
    flat, curved = map(float, re.findall(r"costs Δχ² = (\S+)", caplog.text))
    assert curved < flat + 0.01


@pytest.mark.parametrize(
    ("tracer", "options", "params", "warning"),
    [
        ({}, {}, {"g_bias": 1, "g_dz": 0}, None),
        ({"nz": {"mean": 0.4, "sigma": 0.1}}, {}, {}, None),
        ({}, {"marginalize": {"g_bias": {"mean": 1}}}, {}, "the other holds it at 1.3"),
        ({"bias": 2}, {}, {}, "hold g_bias at 1.3 and at 2"),
        ({"bias": 2}, {}, {"g_bias": {"prior": [1, 3]}}, "mock data at g_bias = 1.3 and 2"),
        ({"nz": {"mean": 0.4, "sigma": 0.1}}, {}, {"g_dz": 0.01}, "tracers g differ in nz"),
    ],
)
def test_two_likelihoods_on_one_parameter(tracer, options, params, warning, caplog):
    info = quick_info(theory=LINEAR, params={"ns": 1} | params, tracers={"g": G1 | G1_NOISE})
    first = info["likelihood"].pop(LIKELIHOOD) | {"class": LIKELIHOOD}
    second = first | options | {"tracers": {"g": G1 | G1_NOISE | tracer}}
    get_model(info | {"likelihood": {"a": first, "b": second}})
    assert caplog.text.count("The likelihoods a and b") == bool(warning)
    assert not warning or warning in warnings_in(caplog)


def test_reweighting_as_summary_advises(capsys, caplog):
    info = quick_info(theory=LINEAR | {"interpolate": True}, marginalize={"g1_bias": {"mean": 1}})
    info["params"] = {"sigma8": {"prior": [0.8, 0.9]}, "S8": None}
    info["sampler"] = {"cobaya_pclcov.GridScan": {"points": 5, "range": "prior"}}
    before = run(info, output="scan")[1].products()["sample"]
    post = yaml.safe_load(_reweighting(update_info(info), "scan"))
    after = run(deepcopy(post))[1].products(combined=True)["sample"]
    np.testing.assert_allclose(after["chi2"], before["chi2"], atol=0.01)
    np.testing.assert_allclose(after["g1_bias_best"], before["g1_bias_best"], atol=0.01)
    assert "post copies" not in caplog.text
    del post["post"]["remove"]["params"], post["post"]["add"]["params"]
    run({"output": "scan", "post": post["post"] | {"suffix": "copied"}})
    assert "post copies the chain's values of g1_bias_best" in warnings_in(caplog)
    pclcov("summary", info, "--chains", "scan.post.direct", "-n", 0)
    assert "5 weighted samples" in capsys.readouterr().out


def test_a_tempered_chain_is_cooled():
    """Exact draws at a temperature of 4, in the format of Cobaya's chains."""
    info = {"likelihood": {"g": "lambda x: -x**2 / 2"}}
    info["params"] = {"x": {"prior": [-20, 20]}}
    Path("hot.updated.yaml").write_text(yaml.safe_dump(update_info(info), sort_keys=False))
    prior = np.log(40)
    draws = np.random.default_rng(0).normal(0, 2, 1500)
    rows = [[1, (prior + x**2 / 2) / 4, x, prior, prior, x**2, x**2] for x in draws]
    header = "weight minuslogpost x minuslogprior minuslogprior__0 chi2 chi2__g"
    np.savetxt("hot.1.txt", rows, header=header)
    assert load_samples("hot", combined=True).is_tempered
    results = Results("hot", ["x"])
    (chain,) = results.samples()
    assert np.cov(chain["x"], aweights=chain["weight"]) == pytest.approx(1, abs=0.2)


def test_the_best_point_of_all_ranks_is_reported(caplog):
    ranks = [BestPoint(-abs(b - 1), ["b"], [b], [0.1], [], 2) for b in (1.4, 1.0, 0.8)]
    report_marginalized([None, *ranks])
    assert "b = 1 ± 0.1" in caplog.text
    assert "converge at 6 points" in caplog.text


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("HMCode_logT_AGN", {"prior": [7, 8]}, 7.8),
        ("H0", {"prior": {"dist": "cauchy", "loc": 68, "scale": 1}}, 67),
        ("H0", {"prior": {"dist": "t", "df": 2, "loc": 73, "scale": 0.1}}, 73),
        ("H0", {"prior": {"dist": "halfcauchy", "loc": 70, "scale": 5}, "ref": 72}, 72),
        ("H0", {"prior": {"dist": "pareto", "b": 1.5, "scale": 70}, "ref": [75, 1]}, 75),
    ],
)
def test_fiducial_values_under_any_prior(name, given, expected):
    assert Run(update_info(quick_info(params={name: given}))).default(name, {"H0": 67}) == expected


def test_a_scan_under_a_prior_without_a_variance():
    params = {"x": {"prior": {"dist": "cauchy", "loc": 0, "scale": 10}}}
    info = {"likelihood": {"g": "lambda x: -(x - 3)**2 / 0.02"}, "params": params}
    grid = run(info | {"sampler": {"cobaya_pclcov.GridScan": None}})[1].products()["grid"]
    mean, variance = grid.moments()
    np.testing.assert_allclose([mean[0], variance[0, 0]], [3, 0.01], rtol=0.01)
    with pytest.raises(LoggedError, match="tails too long"):
        run(info | {"sampler": {"cobaya_pclcov.GridScan": {"range": "prior"}}})
