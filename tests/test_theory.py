"""The theory as a Cobaya component."""

import camb
import numpy as np
import pyccl
import pytest
from cobaya import LoggedError, get_model
from runs import (
    FIDUCIAL,
    LIKELIHOOD,
    PRIORS,
    QUICK,
    THEORY,
    chi2,
    make_info,
    quick_info,
    theory_of,
    warnings_in,
)

from cobaya_pclcov.spectra.cosmology import Calculator

FAST = {"transfer_function": "bbks", "matter_power_spectrum": "linear"}


@pytest.fixture
def camb_calls(monkeypatch):
    Calculator._compute_run.cache_clear()
    calls, run = [], camb.get_transfer_functions
    monkeypatch.setattr(camb, "get_transfer_functions", lambda p: calls.append(p) or run(p))
    return calls


@pytest.mark.afresh
def test_only_shape_parameters_rerun_camb_and_the_blocks_know_it(camb_calls):
    model = get_model(make_info(params=PRIORS | {"s1_m": {"prior": [-1, 1]}, "S8": None}))
    camb_calls.clear()
    values = [
        chi2(model, omegam=0.3, sigma8=s, s1_m=m) for s, m in ((0.8, 0), (0.9, 0), (0.9, 0.1))
    ]
    assert len(camb_calls) == 1
    assert len(set(values)) == 3
    assert model.get_param_blocking_for_sampler()[0] == [["omegam"], ["sigma8"], ["s1_m"]]
    derived = model.logposterior({"omegam": 0.36, "sigma8": 0.8, "s1_m": 0}).derived
    assert derived[0] == pytest.approx(0.8 * 1.2**0.5)


@pytest.mark.parametrize("spectrum", ["halofit", "camb"])
@pytest.mark.afresh
def test_amplitude_tilt_and_feedback_do_not_rerun_camb(spectrum, camb_calls, caplog):
    params = {"omch2": [0.1, 0.14], "S8": [0.6, 1], "ns": [0.9, 1], "HMCode_logT_AGN": [7, 8.5]}
    params = {name: {"prior": ends} for name, ends in params.items()}
    model = get_model(make_info(params=params, theory={"matter_power_spectrum": spectrum}))
    assert model.get_param_blocking_for_sampler()[0] == [["omch2"], list(params)[1:]]
    camb_calls.clear()
    points = [
        [0.11, 0.8, 0.96, 7.8],
        [0.11, 0.7, 0.96, 7.8],
        [0.11, 0.7, 1, 7.8],
        [0.11, 0.7, 1, 8.4],
    ]
    values = {model.loglike(point, return_derived=False) for point in points}
    assert len(camb_calls) == 1
    assert len(values) == 3 + (spectrum == "camb")
    assert ("params.HMCode_logT_AGN has no effect" in warnings_in(caplog)) == (spectrum != "camb")


def test_alternative_parameters_give_the_same_cosmology():
    def evaluate(given, derived):
        model = get_model(
            make_info(params=given | {"mnu": 0.1} | dict.fromkeys(derived), theory=QUICK)
        )
        found = dict(zip(derived, model.logposterior([]).derived, strict=True))
        return found, model.likelihood[LIKELIHOOD].theory_vector()

    first = {"omegam": 0.28, "omegab": 0.05, "sigma8": 0.75}
    second, expected = evaluate(first, ["omch2", "ombh2", "S8"])
    assert second["S8"] == pytest.approx(0.75 * (0.28 / 0.3) ** 0.5)
    assert second["omch2"] == pytest.approx(0.23 * 0.67**2 - 0.1 / 93.14, rel=1e-4)
    again, found = evaluate(second, list(first))
    assert again == pytest.approx(first, rel=1e-6)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("drop", [True, False])
def test_functions_of_the_alternatives_come_first(drop, caplog):
    """The only way to sample them in the first release."""
    params = {"S8": {"prior": [0.5, 0.9], "drop": drop}, "ombh2": {"value": 0.02, "drop": drop}}
    params |= {"sigma8": "lambda S8: S8 + 0.1", "omegab": "lambda ombh2: 2 * ombh2"}
    found = theory_of(quick_info(params=params))
    np.testing.assert_allclose(found, theory_of(quick_info(params={"sigma8": 0.8, "omegab": 0.04})))
    assert "no effect" not in warnings_in(caplog)
    get_model(quick_info(params={"omegab": 0.04, "ombh2": 0.02}))
    assert "params.ombh2 has no effect" in warnings_in(caplog)


def test_amplitude_as_as():
    model = get_model(make_info(params={"As": {"prior": [1e-9, 4e-9]}, "sigma8": None}))
    result = model.logposterior([2.1e-9])
    assert result.derived[0] == pytest.approx(0.8402, abs=1e-4)
    assert result.loglike == pytest.approx(0, abs=1e-9)


@pytest.mark.afresh
def test_failed_points_are_counted_and_leave_the_next_unharmed(monkeypatch, caplog):
    model = get_model(make_info(params=PRIORS | {"omegam": {"prior": [0, 1]}}))
    assert chi2(model, omegam=0.04, sigma8=0.8) == np.inf
    with monkeypatch.context() as patch:
        patch.setattr(pyccl.Pk2D, "apply_halofit", lambda *_: 1 / 0)
        assert chi2(model, **FIDUCIAL) == np.inf
    assert chi2(model, **FIDUCIAL) == pytest.approx(0, abs=1e-9)
    assert model.theory[THEORY].n_rejected == 2
    model.close()
    assert "Rejected 2 points in all" in warnings_in(caplog)


def test_cobaya_camb_supplies_the_same_spectra():
    kappa = {"type": "cmb_lensing", "mask": {"survey": "lsst"}, "noise": 1e-7}
    own = make_info(params={"As": 2.1e-9, "A_IA": 1.0, "S8": None})
    own["likelihood"][LIKELIHOOD]["tracers"]["k"] = kappa
    params = {"ombh2": 0.045 * 0.67**2, "omch2": 0.27 * 0.67**2, "H0": 67, "ns": 0.96, "mnu": 0}
    params |= {"logA": {"prior": [2, 4], "ref": np.log(21), "drop": True}}
    params |= {"As": "lambda logA: 1e-10 * np.exp(logA)", "A_IA": 1.0, "S8": None}
    theory = {"camb": {"extra_args": {"halofit_version": "takahashi"}}}
    theory[THEORY] = {"transfer_function": "cobaya"}
    model, reference = get_model(own | {"theory": theory, "params": params}), get_model(own)
    found, expected = (m.likelihood[LIKELIHOOD].data_vector for m in (model, reference))
    np.testing.assert_allclose(found, expected, rtol=4e-3)
    result = model.logposterior([np.log(21)])
    assert result.loglike == pytest.approx(0, abs=1e-6)
    assert result.derived[-1] == pytest.approx(reference.logposterior([]).derived[0], rel=1e-3)
    assert model.logposterior([3.3]).loglike < -1


def test_two_likelihoods_share_one_theory():
    infos = [make_info(), make_info(nside=32, s1={"nz": {"mean": 1.5, "sigma": 0.3}})]
    both = {
        n: i["likelihood"][LIKELIHOOD] | {"class": LIKELIHOOD}
        for n, i in zip("ab", infos, strict=True)
    }
    found = get_model(infos[0] | {"likelihood": both}).loglikes([0.8], return_derived=False)
    np.testing.assert_allclose(
        -2 * found, [chi2(get_model(i), sigma8=0.8) for i in infos], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"sigma8": 0.8, "As": 2e-9}}, "both set the amplitude"),
        (
            {"params": {"omegam": {"prior": [0.2, 0.4], "drop": True}, "ns": "lambda omegam: 1"}},
            "hides it",
        ),
        ({"params": {"S8": 0.8, "As": 2e-9}}, "both set the amplitude"),
        ({"params": {"S8": {"prior": [0, 1], "drop": True}, "ns": "lambda S8: 1"}}, "hides it"),
        ({"params": {"As": 2e-9}, "theory": FAST}, "cannot be normalized by As"),
        ({"theory": {"transfer_function": "boltzman_camb"}}, "Did you mean 'boltzmann_camb'"),
        ({"theory": {"camb": {"k_max": 20}}}, "camb.k_max: unknown option. Did you mean 'kmax'"),
        ({"theory": {"interpolate": "sometimes"}}, "interpolate: unknown value"),
        ({"fiducial": {"omegam": 0.01}}, "fiducial: omegam leaves no room"),
        ({"fiducial": {"sigma_8": 0.8}}, "Did you mean 'sigma8'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(LoggedError, match=message):
        get_model(make_info(**changes))
