"""GridScan on known posteriors, and Cobaya's own samplers and tools on our components."""

from pathlib import Path

import getdist
import numpy as np
import pytest
from cobaya import LoggedError, load_samples, run
from runs import INTERPOLATED, LIKELIHOOD, THEORY, make_info, warnings_in

from cobaya_pclcov.scan import PosteriorGrid

SCAN = "cobaya_pclcov.GridScan"
MEAN, SIGMA, RHO = np.array([0.31, 700.0]), np.array([0.001, 0.4]), -0.9
COVARIANCE = np.outer(SIGMA, SIGMA) * [[1, RHO], [RHO, 1]]


def gaussian(x, y):
    residual = [x, y] - MEAN
    return -residual @ np.linalg.solve(COVARIANCE, residual) / 2


def scan_info(logp=gaussian, x=(0, 1), y=(0, 1000), **options):
    params = {"x": {"prior": list(x)}, "y": {"prior": list(y)}, "z": {"derived": "lambda x: 2 * x"}}
    return {
        "likelihood": {"toy": logp},
        "params": params,
        "sampler": {SCAN: {"points": 40} | options},
    }


def test_finds_a_narrow_posterior_and_writes_samples_that_others_read(caplog):
    run(scan_info(), output="out/scan")
    samples = load_samples("out/scan", combined=True)
    np.testing.assert_allclose(samples.mean()[:2], MEAN, rtol=1e-6)
    np.testing.assert_allclose(samples.cov()[:2, :2], COVARIANCE, rtol=2e-3)
    np.testing.assert_allclose(samples["z"], 2 * samples["x"], rtol=1e-6)
    for loaded in (load_samples("out/scan", to_getdist=True), getdist.loadMCSamples("out/scan")):
        density = loaded.get1DDensity("x")
        width = np.sqrt(np.average((density.x - MEAN[0]) ** 2, weights=density.P))
        assert width == pytest.approx(SIGMA[0], rel=0.08)
    assert "grid" not in warnings_in(caplog)
    with pytest.raises(LoggedError, match="Delete the previous output"):
        run(scan_info(), output="out/scan")


def test_follows_a_curved_ridge(caplog):
    def banana(x, y):
        return -((x / 0.1) ** 2 + ((y - 5 * x**2) / 0.05) ** 2) / 2

    _, sampler = run(scan_info(banana, (-9, 9), (-9, 9), points={"x": 80, "y": 80}))
    mean, covariance = sampler.products()["grid"].moments()
    np.testing.assert_allclose(mean, [0, 0.05], atol=2e-4)
    np.testing.assert_allclose(np.diag(covariance), [0.01, 0.05**2 + 2 * 0.05**2], rtol=3e-3)
    assert "grid" not in warnings_in(caplog)


def test_a_peak_on_the_prior_edge_and_a_flat_direction(caplog):
    _, sampler = run(scan_info(lambda x, y: -((x / 0.002) ** 2) / 2))
    mean, _ = sampler.products()["grid"].moments()
    np.testing.assert_allclose(mean, [0.002 * np.sqrt(2 / np.pi), 500], rtol=2e-3)
    assert "grid" not in warnings_in(caplog)


def test_warnings_and_errors(caplog):
    run(scan_info(range={"x": [0.309, 0.32]}))
    assert "cuts off the posterior at the lower end of x" in warnings_in(caplog)
    run(scan_info(points=8))
    assert "under-resolves" in warnings_in(caplog)
    for options, message in [
        ({"range": {"xx": [0, 1]}}, "Did you mean 'x'"),
        ({"range": {"x": [2, 3]}}, "inside the prior"),
        ({"points": 10**4}, "too many cells"),
    ]:
        with pytest.raises(LoggedError, match=message):
            run(scan_info(**options))


CALLS = []


def interrupted(x, y):
    CALLS.append((x, y))
    if len(CALLS) == 700:
        raise KeyboardInterrupt
    return gaussian(x, y)


def test_resumes_without_repeating_saved_cells():
    info = scan_info(interrupted, range={"x": [0.3, 0.32], "y": [697, 703]})
    with pytest.raises(KeyboardInterrupt):
        run(info, output="scan")
    saved = np.isfinite(PosteriorGrid.load("scan.grid.npz").logpost).sum()
    assert 0 < saved < 700
    for _ in range(2):
        run(info, output="scan", resume=True)
    assert len(CALLS) == 700 + 1600 - saved
    _, whole = run(info)
    np.testing.assert_array_equal(
        PosteriorGrid.load("scan.grid.npz").logpost, whole.products()["grid"].logpost
    )
    assert len(load_samples("scan", combined=True)) == len(whole.samples())


def test_all_samplers_agree_on_our_likelihood():
    info = make_info(theory=INTERPOLATED, nside=32)
    info["params"]["sigma8"] |= {"ref": 0.83, "proposal": 0.01}
    _, scan = run(info | {"sampler": {SCAN: None}})
    (mean,), ((variance,),) = scan.products()["grid"].moments()
    _, minimizer = run(info | {"sampler": {"minimize": {"seed": 1}}})
    assert minimizer.products()["minimum"]["sigma8"] == pytest.approx(
        0.8402, abs=0.05 * variance**0.5
    )
    _, evaluator = run(info | {"sampler": {"evaluate": {"override": {"sigma8": 0.8402}}}})
    assert evaluator.products()["sample"]["chi2"].iloc[0] < 1e-4
    for count in (300, 1500):
        options = {"seed": 1, "max_samples": count, "Rminus1_stop": 0, "measure_speeds": False}
        run(info | {"sampler": {"mcmc": options}}, output="chain", resume=True)
    chain = load_samples("chain", combined=True)
    assert len(chain) == 1500
    assert chain.mean()[0] == pytest.approx(mean, abs=0.15 * variance**0.5)
    assert chain.cov()[0, 0] == pytest.approx(variance, rel=0.2)


def test_resuming_notices_a_changed_input_file():
    Path("bias.txt").write_text("0 1\n2 2\n")
    info = make_info(g1={"bias": "bias.txt"}) | {"sampler": {SCAN: {"points": 3, "range": "prior"}}}
    run(info, output="scan", test=True)
    run(info, output="scan", force=True)
    run("scan", resume=True)
    Path("bias.txt").write_text("0 1\n2 3\n")
    with pytest.raises(LoggedError, match="An input file has changed"):
        run(info, output="scan", resume=True)
    run(info, output="scan", force=True)


@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        ("doc", ["# Jacobi iterations", "# halofit, linear", "# auto (find"]),
        ("bib", ["1906.11765", "1812.05995", "1906.11765"]),
    ],
)
def test_cobaya_tools(tool, expected, capsys):
    script = getattr(__import__(f"cobaya.{tool}", fromlist=[tool]), f"{tool}_script")
    for name, text in zip((LIKELIHOOD, THEORY, SCAN), expected, strict=True):
        script([name])
        assert text in capsys.readouterr().out
