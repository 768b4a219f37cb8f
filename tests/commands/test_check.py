"""`pclcov check`, from the command line to its two files."""

import json
import re
from copy import deepcopy
from pathlib import Path

import catalog_cases
import healpy as hp
import numpy as np
import pytest
import sacc
from blinded import blinded_info
from catalog_cases import at_rows, catalog_info, scattered, with_templates
from runs import (
    INTERPOLATED,
    LIKELIHOOD,
    S1,
    S1_NOISE,
    THEORY,
    analysis_of,
    pclcov,
    quick_info,
    save,
)
from scipy import stats

from cobaya_pclcov.cli import main
from cobaya_pclcov.commands import check as command
from cobaya_pclcov.io.reports import read_report
from cobaya_pclcov.plots.checks.page import GENERATOR

LINEAR = {"matter_power_spectrum": "linear"}
STORED = {"data": "data.fits", "covariance": {"method": "file"}}


@pytest.fixture
def no_page(monkeypatch):
    """Its figures take most of the time."""
    monkeypatch.setattr(command, "page", lambda *_: GENERATOR)


def checked(info, *arguments):
    pclcov("check", info, "--starts", 1, *arguments)
    report = json.loads(Path("run_checks/checks.json").read_text(), parse_constant=pytest.fail)
    return {(x["kind"], x["name"]): x for x in report["checks"]}, report


def fitted(info):
    pclcov("fit", info, "--starts", 1)
    return json.loads(Path("run.fit.json").read_text())


def reasons(report):
    return {(x["kind"], x["name"]): x["reason"] for x in report["untested"]}


def stored(info, change):
    """The run's mock as a SACC file, after a `change` of each point."""
    pclcov("covariance", info, "-o", "data.fits")
    file = sacc.Sacc.load("data.fits")
    for point in file.data:
        point.value = change(point)
    file.save_fits("data.fits", overwrite=True)
    info["likelihood"][LIKELIHOOD] |= STORED
    return info


def test_each_refit_equals_that_run_fitted_by_hand(no_page):
    params = {"g1_bias": {"prior": [0.5, 3]}}
    params |= {"s1_m": {"prior": [-0.9, 0.9]}, "twice": {"derived": "lambda s1_m: 2 * s1_m"}}
    info = stored(quick_info(LINEAR, params=params, data="noisy"), lambda point: point.value)
    options = info["likelihood"][LIKELIHOOD]
    options["covariance"] = {"method": "inka"}
    save({"likelihood": {LIKELIHOOD: {"scale_cuts": {"lmax": 30}}}}, "cut.yaml")
    checks, report = checked(info, "--variant", "cut.yaml")
    whole = fitted(info)
    assert checks["fit", "all data"]["p_value"] == pytest.approx(whole["p_value"])
    for key, change in {
        ("split", "g1"): {"spectra": [["s1", "s1"]]},
        ("split", "small scales"): {"scale_cuts": {"lmax": 30}},
        ("variant", "cut"): {"scale_cuts": {"lmax": 30}},
        ("covariance", "at the best fit"): {"fiducial": whole["best"]},
    }.items():
        other = fitted(info | {"likelihood": {LIKELIHOOD: options | change}})
        found, sigma = checks[key]["shifts"], whole["sigma"]["s1_m"]
        shift = other["best"]["s1_m"] - whole["best"]["s1_m"]
        assert found["s1_m"]["shift"] == pytest.approx(shift, abs=0.02 * sigma)
        assert found["twice"]["shift"] == pytest.approx(2 * shift, abs=0.04 * sigma)
        gain = checks[key].get("delta_chi2", -checks[key].get("chi2", 0))
        assert gain == pytest.approx(other["chi2"] - whole["chi2"], abs=0.02)
    assert "g1_bias" not in checks["split", "g1"]["shifts"]
    assert checks["split", "g1"]["freedom"] == pytest.approx(9, abs=0.3)
    assert "absorb" in reasons(report)["split", "g1: amplitude"]
    assert "no B modes" in reasons(report)["b_modes", "all pairs"]


def test_marginalized_parameters_count_as_sampled_ones_do(no_page):
    priors = {"g1_bias": {"mean": 1.3}, "s1_m": {"mean": 0, "sigma": 0.1}}
    params = {"g1_bias": {"prior": [-20, 20], "ref": 1.3}}
    params["s1_m"] = {"prior": {"dist": "norm", "loc": 0, "scale": 0.1}}
    one, _ = checked(quick_info(LINEAR, params={}, marginalize=priors, data="noisy"))
    two, _ = checked(quick_info(LINEAR, params=params, data="noisy"))
    assert one.keys() == two.keys()
    for key in one:
        assert one[key]["p_value"] == pytest.approx(two[key]["p_value"], abs=0.01)
    shifts = (x["split", "large scales"]["shifts"]["s1_m"] for x in (one, two))
    assert next(shifts) == pytest.approx(next(shifts), rel=0.03, abs=1e-3)


def sources(**options):
    """So alike and so dense that their ratios are known far better than their spectra."""
    tracers = {
        f"s{i}": S1
        | S1_NOISE
        | {"nz": {"mean": 0.8 + 0.1 * i, "sigma": 0.15}, "number_density": 30}
        for i in range(3)
    }
    return quick_info(INTERPOLATED, tracers=tracers, data="noisy", **options)


def test_a_shear_that_is_off_is_named_first(no_page, capsys):
    name = "s1"
    checks, report = checked(stored(sources(), lambda x: x.value * 1.05 ** x.tracers.count(name)))
    assert not report["passed"]
    assert f"The worst is {name}: amplitude" in capsys.readouterr().out
    found = checks["split", f"{name}: amplitude"]
    assert found["amplitude"] == pytest.approx(0.05, abs=3 * found["amplitude_sigma"])
    shifts = checks["split", name]["shifts"]
    assert shifts["S8"]["shift"] == pytest.approx(shifts["sigma8"]["shift"] * 1.05**0.5, rel=1e-3)
    assert "from a file" in reasons(report)["covariance", "at the best fit"]


def test_b_modes_are_named_whether_fitted_or_not(no_page):
    def change(point):
        return point.value + 3e-10 * (point.tracers == ("s1", "s1") and "bb" in point.data_type)

    info = stored(sources(b_modes=True, params={}, covariance={"method": "knox"}), change)
    fitting, _ = checked(info)
    info["likelihood"][LIKELIHOOD]["b_modes"] = False
    checks, report = checked(info)
    assert "The worst is s1 × s1 (b_modes)" in report["verdict"]
    assert checks["b_modes", "s0 × s2"]["status"] == checks["fit", "all data"]["status"] == "passed"
    for key in (key for key in fitting if key[0] == "b_modes"):
        assert checks[key]["chi2"] == pytest.approx(fitting[key]["chi2"])


def test_the_leak_of_the_model_is_no_b_mode(no_page):
    save({"params": {"s1_m": 0.1}}, "m.yaml")
    checks, _ = checked(
        quick_info(LINEAR, params={}, s1={"number_density": 1e4}), "--variant", "m.yaml"
    )
    assert "mock data are made anew" in checks["variant", "m"]["note"]
    assert checks["b_modes", "all pairs"]["chi2"] < 1e-6
    analysis = analysis_of(quick_info(LINEAR, b_modes=True, s1={"number_density": 1e4}))
    assert np.max(analysis.data[-5:] / np.sqrt(np.diag(analysis.covariance.matrix))[-5:]) > 0.1


def test_likelihoods_with_simulations_and_others_beside_them(no_page):
    ours = quick_info(data="noisy")["likelihood"][LIKELIHOOD] | {"class": LIKELIHOOD}
    simulated = {"covariance": {"method": "simulations", "n_sims": 30}, "seed": 1}
    likelihoods = {"north": ours, "south": ours | simulated, "other": "lambda s1_m: -50 * s1_m**2"}
    info = quick_info(LINEAR, params={"s1_m": {"prior": [-0.5, 0.5]}}) | {"likelihood": likelihoods}
    checks, report = checked(info | {"prior": {"pull": "lambda s1_m: -50 * s1_m**2"}})
    assert report["passed"]
    assert {"north: all data", "south: s1", "south: all pairs"} <= {name for _, name in checks}
    assert ("fit", "other") in reasons(report)
    found = checks["b_modes", "south: all pairs"]
    assert found["p_value"] == pytest.approx(stats.f.sf(found["chi2"] * 15 / (29 * 15), 15, 15))
    assert 0 < checks["covariance", "at the best fit"]["error_change"] < 0.3


def test_a_blinded_run_says_so_and_no_variant_unblinds_it(no_page, capsys):
    info = blinded_info({"sigma8": 0.05}, params={"g1_bias": {"prior": [0.5, 3]}})
    checks, report = checked(info)
    assert report["blinded"]
    assert "BLINDED" in report["verdict"]
    # The mock has no noise, so only the leak of the hidden shift is left in its B modes.
    assert checks["b_modes", "all pairs"]["chi2"] > 1e-8
    save({"likelihood": {LIKELIHOOD: {"blind": None}}}, "open.yaml")
    assert main(["check", "run.yaml", "--starts", "1", "--variant", "open.yaml"]) == 1
    assert "not blinded as the run's" in capsys.readouterr().err


def test_no_variant_shows_the_shift_by_a_mock_or_by_blinding_another_likelihood(capsys):
    def refusal(info, changes):
        arguments = [save(info), "--starts", "1", "--variant", save(changes, "v.yaml")]
        assert main(["check", *arguments]) == 1
        return capsys.readouterr().err

    pclcov("covariance", quick_info(LINEAR), "-o", "data.fits")
    info = blinded_info({"sigma8": 0.05}, params={}, data="data.fits")
    assert "a mock of known" in refusal(info, {"likelihood": {LIKELIHOOD: {"data": "noisy"}}})
    first = info["likelihood"][LIKELIHOOD]
    info["likelihood"]["open"] = deepcopy(first) | {"class": LIKELIHOOD, "blind": None}
    swapped = {LIKELIHOOD: {"blind": None}, "open": {"blind": first["blind"]}}
    assert "not blinded as the run's" in refusal(info, {"likelihood": swapped})


def test_the_report_tells_the_warnings_of_a_variant_from_those_of_the_run(no_page):
    save({"likelihood": {LIKELIHOOD: {"covariance": {"method": "knox"}}}}, "rough.yaml")
    warnings = checked(quick_info(LINEAR, params={}), "--variant", "rough.yaml")[1]["warnings"]
    (own,) = (text for text in warnings if "knox ignores" in text)
    assert own.startswith("Variant rough: ")


def dust(nside=16):
    x, _, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    return np.exp(np.sin(9 * x) * np.cos(14 * z) + np.random.default_rng(0).normal(0, 0.3, len(x)))


def test_templates_in_maps(no_page):
    info = quick_info(LINEAR, params={})
    pclcov("simulate", info, "-n", 1, "--save-maps", ".")
    maps = {"dust": dust(), "p1": dust() - 1, "p2": dust()[::-1] - 1}
    maps["g1"] = hp.read_map("g1_map.fits") + 0.03 * maps["dust"]
    for name, values in maps.items():
        np.save(f"{name}.npy", values)
    g1, s1 = {"map": "g1.npy"}, {"map": ["s1_map_e1.fits", "s1_map_e2.fits"]}
    arguments = "--template", "g1=dust.npy", "s1=p1.npy,p2.npy", "--template", "s1=dust.npy"
    checks, report = checked(quick_info(LINEAR, params={}, g1=g1, s1=s1, data="maps"), *arguments)
    found = checks["templates", "g1 × dust.npy: amplitude"]
    assert found["status"] == "failed"
    assert found["amplitude"] == pytest.approx(0.03, abs=3 * found["amplitude_sigma"])
    assert {x["status"] for key, x in checks.items() if key[1].startswith("s1 ×")} == {"passed"}
    assert checks["templates", "s1 × p1.npy, p2.npy"]["freedom"] == 10
    g1["templates"] = ["dust.npy"]
    info = quick_info(LINEAR, params={}, g1=g1, s1=s1, data="maps")
    checks, report = checked(info, *arguments[:2])
    assert checks["templates", "g1 × dust.npy"]["p_value"] > 0.01
    assert "deprojected" in reasons(report)["templates", "g1 × dust.npy: amplitude"]


def test_a_template_in_a_catalogue(no_page):
    rng, pair = np.random.default_rng(0), np.array([dust() - 1, dust()[::-1] - 1])
    np.save("psf.npy", pair)
    ra, dec = rng.uniform(0, 360, 2000), np.degrees(np.arcsin(rng.uniform(-0.3, 1, 2000)))
    e = rng.normal(0, 0.2, (2, 2000)) + 0.1 * pair[:, hp.ang2pix(16, ra, dec, lonlat=True)]
    np.savetxt("shapes.txt", np.transpose([ra, dec, *e]), header="ra dec e1 e2")
    catalog = {"file": "shapes.txt"} | {name: name for name in ("ra", "dec", "e1", "e2")}
    tracers = {"s1": {"type": "shear", "nz": S1["nz"], "catalog": catalog}}
    info = quick_info(LINEAR, params={}, tracers=tracers, data="maps", nside=None, lmax=28)
    checks, _ = checked(info, "--template", "s1=psf.npy")
    found = checks["templates", "s1 × psf.npy: amplitude"]
    assert found["status"] == "failed"
    assert found["amplitude"] == pytest.approx(0.1, abs=3 * found["amplitude_sigma"])
    assert checks["b_modes", "s1 × s1"]["freedom"] == 6


def test_templates_with_weighted_randoms_and_deprojection(no_page):
    """The weights of both galaxies and randoms follow the second map: no contamination."""
    tracers, maps = with_templates("g"), catalog_cases.dust()
    lenses, randoms = scattered(10000, 2), scattered(10000, 3)
    for table in (lenses, randoms):
        table["W"] *= np.exp(0.8 * at_rows(maps[1], table))
    lenses["W"] *= 1 + [0.3, 0.15] @ at_rows(maps[[0, 2]], lenses)
    lenses.write("lenses.fits", overwrite=True)
    randoms.write("randoms.fits", overwrite=True)
    tracers["g"] |= {"templates": ["dust0.fits"], "bias": 0.01}
    info = catalog_info(tracers=tracers, params={}, b_modes=False)
    checks, report = checked(info, "--template", *(f"g=dust{i}.fits" for i in range(3)))
    assert "deprojected" in reasons(report)["templates", "g × dust0.fits: amplitude"]
    assert all(checks["templates", f"g × dust{i}.fits"]["p_value"] > 0.01 for i in (0, 1))
    for index, expected in [(1, 0), (2, 0.15)]:
        found = checks["templates", f"g × dust{index}.fits: amplitude"]
        assert found["amplitude"] == pytest.approx(expected, abs=3 * found["amplitude_sigma"])
        assert found["status"] == ("failed" if expected else "passed")


def test_the_page_stands_alone_and_names_stay_text():
    name = r"<i>$\frac$&星"
    tracers = {name: S1 | S1_NOISE}
    info = quick_info(LINEAR, data="noisy", tracers=tracers, params={"A_IA": {"prior": [-9, 9]}})
    save({"theory": {THEORY: LINEAR}}, "<b>$^$.yaml")
    checks, report = checked(info, "--variant", "<b>$^$.yaml", "--template", f"{name}=run.yaml")
    page = Path("run_checks/report.html").read_text(encoding="utf-8")
    assert page.index(report["verdict"].partition(". ")[0]) < page.index("<img")
    assert "&lt;i&gt;" in page
    assert not re.search(r"<i>|<b>\$|<script|<link|https?:", page)
    assert page.count("<img") == page.count('src="data:image/png') == 9
    assert "changes nothing" in checks["variant", "<b>$^$"]["note"]
    assert "neither a `map`" in reasons(report)["templates", f"{name} × run.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--template", "run.yaml"], "expected TRACER=FILE"),
        (["--template", "g1=absent.fits"], "there is no file"),
        (["--template", "g2=run.yaml"], "no tracer 'g2'"),
        (["--variant", "absent.yaml"], "does not exist"),
        (["--variant", "bad.yaml"], "bad.yaml' does not fit the run. scale_cuts.lmaxx"),
        (["-o", "run.yaml"], "is a file"),
        (["-o", "."], "pclcov did not write it"),
    ],
)
def test_bad_input(arguments, message, capsys):
    save({"likelihood": {LIKELIHOOD: {"scale_cuts": {"lmaxx": 9}}}}, "bad.yaml")
    Path("report.html").write_text("mine")
    assert main(["check", save(quick_info(LINEAR)), *arguments]) == 1
    assert message in capsys.readouterr().err


def test_a_stored_report_opens():
    report = read_report("-o", Path(__file__).parents[1] / "data/format1/checks.json")
    assert [report["checks"][0][key] for key in ("kind", "name")] == ["fit", "all data"]
    assert {check["p_value"] is None for check in report["checks"]} == {True, False}
