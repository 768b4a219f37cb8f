"""`marginalize` against sums over the nuisance parameters."""

import re

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from runs import INTERPOLATED, LIKELIHOOD, pclcov, quick_info, save, warnings_in
from scipy.special import logsumexp

from cobaya_pclcov.cli import main

PRIORS = {"g1_bias": {"mean": 1.3}, "s1_dz": {"mean": 0, "sigma": 0.02}}
SIGMA8 = {"sigma8": {"prior": [0.7, 1]}}


@pytest.mark.parametrize("correction", ["none", "hartlap", "sellentin_heavens"])
def test_against_a_sum_over_the_parameters(correction, caplog):
    options = {
        "nside": 32,
        "data": "noisy",
        "covariance": {"method": "inka", "correction": correction, "n_sims": 300},
    }
    options["theory"] = {"matter_power_spectrum": "linear"}
    model = get_model(quick_info(marginalize=PRIORS, **options))
    free = {"g1_bias": {"prior": [0, 3]}, "s1_dz": {"prior": [-1, 1]}}
    whole = get_model(quick_info(params=SIGMA8 | free, **options))
    differences = []
    for sigma8 in (0.75, 0.84, 0.95):
        result = model.logposterior([sigma8])
        biases, shifts = (
            result.derived[0] + np.linspace(-0.3, 0.3, 21),
            np.linspace(-0.08, 0.08, 11),
        )
        logp = np.array(
            [
                [whole.loglike([sigma8, b, dz])[0] - (dz / 0.02) ** 2 / 2 for b in biases]
                for dz in shifts
            ]
        )
        assert logp.max(axis=0).argmax() == 10
        differences.append(result.loglike - logsumexp(logp))
    assert np.ptp(differences) < 0.05  # the determinant alone changes ln L by 0.2
    assert "Gaussian" not in warnings_in(caplog)


def test_the_order_of_the_points_does_not_matter():
    first, second = (get_model(quick_info(marginalize=PRIORS)) for _ in range(2))
    first.loglike([0.7])
    assert first.loglike([0.95])[0] == second.loglike([0.95])[0]


def test_an_interpolated_scan_reports_the_best_values(caplog, capsys):
    info = quick_info(marginalize=PRIORS, theory=INTERPOLATED, fiducial={"g1_bias": 1.7})
    info |= {"sampler": {"cobaya_pclcov.GridScan": {"points": 15}}, "output": "scan"}
    samples = run(info)[1].products()["sample"]
    assert samples.MAP()["g1_bias_best"] == pytest.approx(1.7, abs=0.05)
    assert "the marginalized parameters are g1_bias = 1.7" in caplog.text
    pclcov("summary", info, "-n", 3)
    printed = capsys.readouterr().out
    assert "| g1_bias_best" in printed
    chi2, cell = map(float, re.search(r"Best χ² = (\S+) .* sigma8 = (\S+)\.", printed).groups())
    sigma = np.sqrt(np.cov(samples["sigma8"], aweights=samples["weight"], ddof=0))
    assert chi2 == pytest.approx(((cell - 0.8402) / sigma) ** 2, abs=0.02)  # the data have no noise


def test_a_posterior_that_is_not_gaussian_gets_a_warning(caplog):
    options = {"g1": {"bias": 0.1, "number_density": 0.001}, "spectra": [["g1", "g1"]]}
    get_model(quick_info(marginalize={"g1_bias": {"mean": 0.1}}, **options))
    assert "the posterior of g1_bias is far from Gaussian" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"marginalize": {"s1_bias": {"mean": 1}}}, "no nuisance parameter. Did you mean"),
        ({"marginalize": {"A_IA": {"sigma": 1}}}, "marginalize.A_IA.mean: this option is missing"),
        ({"marginalize": {"A_IA": None}}, "marginalize.A_IA.mean: this option is missing"),
        ({"marginalize": ["A_IA"]}, "expected a dictionary"),
        ({"marginalize": {"A_IA": {"mean": 0}}, "params": {"A_IA": 1}}, "under `params` too"),
        ({"marginalize": {"eta_IA": {"mean": 0}}}, "do not constrain eta_IA"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(LoggedError, match=message):
        get_model(quick_info(**changes))


def test_two_likelihoods_cannot_share_one(capsys):
    info = quick_info(marginalize=PRIORS)
    block = info["likelihood"][LIKELIHOOD] | {"class": LIKELIHOOD}
    info |= {"likelihood": {"a": block, "b": block}}
    with pytest.raises(LoggedError, match="g1_bias_best"):  # Cobaya notices first
        get_model(info)
    assert main(["plot", save(info), "--likelihood", "a"]) == 1
    assert "two likelihoods share it" in capsys.readouterr().err
