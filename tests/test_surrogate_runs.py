"""The surrogate sampler and `pclcov fit` through Cobaya, against sums over a grid."""

import json
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model, load_samples, run
from cobaya.log import LoggedError
from cobaya.model import Model
from runs import (
    INTERPOLATED,
    LIKELIHOOD,
    THEORY,
    analysis_of,
    chi2,
    pclcov,
    quick_info,
    save,
    warnings_in,
)
from scipy import special, stats
from toy_posteriors import moments

from cobaya_pclcov.cli import main
from cobaya_pclcov.commands.loading import load_info
from cobaya_pclcov.commands.results import stored_fit
from cobaya_pclcov.inference.surrogate import stages
from cobaya_pclcov.parallel import workers

SURROGATE = "cobaya_pclcov.Surrogate"
TOY = {
    "likelihood": {"toy": "lambda a, b: -(a - b) ** 2 - 4 * (b - 1) ** 2"},
    "params": {
        "a": {"prior": [-9, 9]},
        "b": {"prior": [-9, 9]},
        "c": {"derived": "lambda a: 2 * a"},
    },
}


def joint_info(**options):
    """A function of a parameter, an external prior, another likelihood and a marginalized bias."""
    params = {"s": {"prior": [0.6, 1], "drop": True}, "sigma8": "lambda s: s + 0.05"}
    params |= {"s1_m": {"prior": {"dist": "norm", "loc": 0, "scale": 0.05}}, "S8": None}
    options = {"marginalize": {"g1_bias": {"mean": 1.3, "sigma": 0.1}}, "data": "noisy"} | options
    info = quick_info(params=params, theory=INTERPOLATED, fiducial={"s": 0.8}, **options)
    info["likelihood"]["other"] = "lambda sigma8: -((sigma8 - 0.8) / 0.07) ** 2 / 2"
    return info | {"prior": {"tie": "lambda s, s1_m: -((s - 0.8 + s1_m) / 0.1) ** 2 / 2"}}


def test_everything_together_against_a_grid_and_then_summary_and_post(capsys):
    info = joint_info() | {"sampler": {SURROGATE: {"samples": 500, "starts": 2}}, "output": "out/a"}
    sampler = run(info)[1]
    axes = np.linspace(0.6, 1, 41)[1::2], np.linspace(-0.2, 0.2, 11)
    values = np.reshape(np.meshgrid(*axes), (2, -1)).T
    logs = np.array([sampler.model.logpost(point) for point in values])
    mean, sigma = moments(values, special.softmax(logs))
    table, products = load_samples("out/a")[0].data, sampler.products()
    ours, widths = moments(table[["s", "s1_m"]].to_numpy(), table["weight"])
    assert np.all(np.abs(ours - mean) < 0.1 * sigma)
    np.testing.assert_allclose(widths, sigma, rtol=0.07)
    assert products["logZ"] == pytest.approx(
        special.logsumexp(logs) + np.log(0.02 * 0.04), abs=0.05
    )
    np.testing.assert_allclose(np.sqrt(np.diag(np.loadtxt("out/a.covmat"))), widths, rtol=1e-2)
    np.testing.assert_allclose(table["S8"], (table["s"] + 0.05) * 1.05**0.5, rtol=1e-4)
    assert load_samples("out/a", to_getdist=True).std("s") == pytest.approx(widths[0], rel=1e-3)
    pclcov("summary", info, "-n", 2)
    printed = capsys.readouterr().out
    assert f"ln Z = {products['logZ']:.2f}" in printed
    assert f"s = {products['best']['s']:.5g}" in printed
    post = {"suffix": "p", "remove": {"likelihood": ["other"]}}
    after = run({"output": "out/a", "post": post})[1].products(combined=True)["sample"]
    assert np.average(after["s"], weights=after["weight"]) > ours[0]


def test_a_killed_run_resumes_and_a_finished_one_loads(monkeypatch):
    info = TOY | {"sampler": {SURROGATE: {"starts": 1}}, "output": "toy"}
    whole = run(info | {"output": None})[1].products()
    assert whole["logZ"] == pytest.approx(np.log(np.pi / 2 / 18**2), abs=0.05)
    with monkeypatch.context() as patch:
        patch.setattr(stages, "sampled", None)
        with pytest.raises(TypeError):
            run(info)
    with pytest.raises(LoggedError, match="Delete the previous output"):
        run(info)
    with monkeypatch.context() as patch:
        patch.setattr(stages, "learnt", None)
        resumed = run(info, resume=True)[1].products()
        patch.setattr(stages, "find_summits", None)
        loaded = run(info, resume=True)[1].products()
    for found in (resumed, loaded):
        assert found["logZ"] == pytest.approx(whole["logZ"], abs=1e-6)
        np.testing.assert_allclose(found["sample"]["c"], 2 * whole["sample"]["a"], atol=1e-5)
    assert not Path("toy.surrogate.npz").exists()
    with monkeypatch.context() as patch:
        patch.setattr(Model, "logpost", lambda *_: -99.0)
        with pytest.raises(LoggedError, match="posterior is no longer that of"):
            run(info, resume=True)
    more = run(info | {"sampler": {SURROGATE: {"starts": 1, "samples": 2000}}}, resume=True)[1]
    assert len(load_samples("toy")[0]) == len(more.products()["sample"]) > 2000


def test_helper_processes_change_nothing(monkeypatch):
    info = TOY | {"sampler": {SURROGATE: {"starts": 2}}}
    found = []
    for limit in (1, 2):
        monkeypatch.setattr(workers, "_limit", limit)
        found.append(run(info)[1].products()["sample"].data)
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sampler": {SURROGATE: {"samples": 0}}}, "samples: 0 is too low"),
        ({"sampler": {SURROGATE: {"samples": 1e12}}}, "samples"),
        ({"params": {"a": 1, "b": 2}}, "no parameter is sampled"),
    ],
)
def test_bad_options(change, message):
    with pytest.raises(LoggedError, match=message):
        run(TOY | {"sampler": {SURROGATE: None}} | change)


def test_the_fit_of_linear_parameters_has_the_closed_form_and_is_used_until_it_is_stale(caplog):
    params = {"g1_shot": {"prior": {"dist": "norm", "loc": 0, "scale": 2e-6}}, "S8": None}
    info = quick_info(params=params, data="noisy", seed=3) | {"output": "out/b"}
    model = get_model(quick_info(params=params, data="noisy", seed=3))
    like, vectors = model.likelihood[LIKELIHOOD], []
    for shot in (0, 2e-6):
        model.loglike({"g1_shot": shot})
        vectors.append(like.theory_vector())
    slope, inverse = np.diff(vectors, axis=0)[0], np.linalg.inv(like.covariance_matrix)
    fisher, residual = slope @ inverse @ slope, like.data_vector - vectors[0]
    best = slope @ inverse @ residual / (fisher + 1)
    least = (residual - best * slope) @ inverse @ (residual - best * slope)
    marginalized = quick_info(params={"s1_m": {"prior": [-1e-4, 1e-4]}}, data="noisy", seed=3)
    marginalized["likelihood"][LIKELIHOOD]["marginalize"] = {"g1_shot": {"mean": 0, "sigma": 2e-6}}
    pclcov("fit", marginalized, "-o", "m.json", "--starts", 1)
    pclcov("fit", info, "--starts", 2)
    found, other = (json.loads(Path(name).read_text()) for name in ("out/b.fit.json", "m.json"))
    expected = {"best": 2e-6 * best, "sigma": 2e-6 / np.sqrt(fisher + 1)}
    assert {key: found[key]["g1_shot"] for key in expected} == pytest.approx(expected, rel=0.01)
    assert other["marginalized"]["g1_shot"] == pytest.approx(expected, rel=0.01)
    for report in (found, other):
        assert (report["chi2"], report["n_points"]) == pytest.approx((least, 15), abs=0.01)
        assert report["n_effective"] == pytest.approx(fisher / (fisher + 1), abs=0.01)
        assert report["p_value"] == pytest.approx(
            stats.chi2.sf(least, 15 - fisher / (fisher + 1)), abs=0.01
        )
    assert np.loadtxt("out/b.fit.covmat") == pytest.approx(expected["sigma"] ** 2, rel=0.02)

    def stored(changed):
        return stored_fit(load_info(Path(save(changed))), analysis_of(changed), LIKELIHOOD, "out/b")

    assert stored(info)["best"] == found["best"]
    assert stored(info | {"prior": {"new": f"lambda {next(iter(found['best']))}: 0"}}) == {}
    info["likelihood"][LIKELIHOOD]["seed"] = 4
    assert stored(info) == {}
    assert warnings_in(caplog).count("the run has changed since") == 2


def test_a_derived_parameter_that_is_no_number_is_left_out(caplog, capsys):
    root = {"derived": "lambda g1_bias: np.nan if g1_bias < 1.3 else g1_bias"}
    info = quick_info(params={"g1_bias": {"prior": [0.5, 3]}, "root": root})
    info |= {"sampler": {SURROGATE: {"starts": 1}}, "output": "nan"}
    run(deepcopy(info))
    pclcov("summary", info, "-n", 0)
    assert "Leaving out root" in warnings_in(caplog)
    assert "ln Z" in capsys.readouterr().out
    pclcov("plot", info)
    assert Path("run_plots/contours.png").exists()


def test_the_fit_replaces_no_file_of_anothers(capsys):
    Path("notes.json").write_text("mine")
    assert main(["fit", save(quick_info()), "-o", "notes.json"]) == 1
    assert "pclcov did not write it" in capsys.readouterr().err
    assert Path("notes.json").read_text() == "mine"


@pytest.mark.long
def test_a_likelihood_that_pulls_far_away_moves_the_interpolation(caplog):
    params = {"omegam": {"prior": [0.2, 0.45]}, "sigma8": {"prior": [0.5, 1.2]}}
    params |= {
        "ns": {"prior": [0.6, 1.9]},
        "H0": {"prior": {"dist": "norm", "loc": 67, "scale": 3}},
    }
    info = quick_info(params=params, theory=INTERPOLATED, nside=64)
    info["likelihood"]["pull"] = "lambda sigma8: -((sigma8 - 1.12) / 0.002) ** 2 / 2"
    pclcov("fit", info, "--starts", 1)
    assert "extending it" in caplog.text
    found = json.loads(Path("run.fit.json").read_text())
    assert "called directly beyond" in caplog.text
    pulled = get_model(deepcopy(info))
    info["theory"][THEORY]["interpolate"] = False
    direct, best = get_model(info), found["best"]
    assert chi2(pulled, **best) == pytest.approx(chi2(direct, **best), abs=1e-6)
    assert found["chi2"] > 100
    # Along any column of the covariance, the direct posterior peaks within 0.1 σ of the fit.
    covariance, point = np.loadtxt("run.fit.covmat"), np.array(list(best.values()))
    for step in 0.2 * covariance[:2] / np.sqrt(np.diag(covariance))[:2, None]:
        low, middle, high = (direct.logpost(point + k * step) for k in (-1, 0, 1))
        assert middle > max(low, high)
