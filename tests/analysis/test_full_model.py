"""The terms of a Stage-IV model through Cobaya, and together with the other features."""

import re

import numpy as np
import pyccl as ccl
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from runs import (
    INTERPOLATED,
    LIKELIHOOD,
    PRIORS,
    QUICK,
    THEORY,
    chi2,
    in_sigmas,
    likelihood_of,
    make_info,
    pclcov,
    quick_info,
    theory_of,
    warnings_in,
)

from cobaya_pclcov.io.spectra.simulation_set import SimulationSet

TERMS = {"g1_b2": 0.6, "g1_bs2": -0.3, "g1_bk2": 0.4, "g1_shot": 1e-7, "g1_stretch": 1.1}
TERMS |= {"s1_A_IA": 1.0, "A2_IA": 3.0, "bias_TA": 1.0, "s1_stretch": 0.9}
BEYOND = {"non_limber": {"lmax": 100}, "g1": {"rsd": True, "magnification": 0.7}}
NARROW = {"nz": {"mean": 0.75, "sigma": 0.04}, "number_density": 10}


def free(value, width):
    return {"prior": {"min": value - width, "max": value + width}}


def test_the_warning_gives_what_limber_costs(caplog):
    plain = likelihood_of(quick_info(g1=NARROW))
    limber, distortions = map(float, re.findall(r"costs Δχ² = ([\d.]+)", caplog.text))
    assert "Set non_limber: {lmax: 30}" in warnings_in(caplog)
    caplog.clear()
    exact = theory_of(quick_info(g1=NARROW | {"rsd": False}, non_limber=True))
    whole = theory_of(quick_info(g1=NARROW | {"rsd": True}, non_limber=True))
    assert "costs" not in warnings_in(caplog)
    for cost, change in ((limber, exact - plain.data_vector), (distortions, whole - exact)):
        assert cost == pytest.approx(
            change @ np.linalg.solve(plain.covariance_matrix, change), 0.01
        )
        assert cost > 1


def test_kmax_cuts_pairs_with_a_density_at_its_distance(caplog):
    cuts = {"kmax": 0.0125, "pairs": [{"tracers": ["s1", "g1"], "kmax": 0.017}]}
    cut, whole = likelihood_of(quick_info(scale_cuts=cuts)), likelihood_of(quick_info())
    cosmo = ccl.Cosmology(Omega_c=0.27, Omega_b=0.045, h=0.67, n_s=0.96, sigma8=0.84)
    chi = cosmo.comoving_radial_distance(1 / 1.6)
    limits = {"g1g1": 0.0125 * chi - 0.5, "g1s1": 0.017 * chi - 0.5, "s1s1": np.inf}
    kept = [ell <= limits[a + b] for a, b, _, ell in whole.points]
    assert cut.points == [p for p, keep in zip(whole.points, kept, strict=True) if keep]
    assert len(cut.points) == 3 + 4 + 5
    np.testing.assert_allclose(cut.covariance_matrix, whole.covariance_matrix[np.ix_(kept, kept)])
    assert f"g1 × g1 {limits['g1g1']:.0f}, g1 × s1 {limits['g1s1']:.0f}." in caplog.text


def test_b_modes_reach_the_data_the_covariance_the_file_and_the_simulations():
    options = {"b_modes": True, "s1": {"number_density": 1e4}, "spectra": [["s1", "s1"]]}
    options["covariance"] = {"method": "exact", "tolerance": 0.02}
    info = quick_info(params={"A2_IA": 60.0, "sigma8": PRIORS["sigma8"]}, **options)
    likelihood = likelihood_of(info)
    pclcov("simulate", info, "-n", 600, "-o", "set")
    pclcov("simulate", info, "-n", 2, "-o", "set")  # its signal is recognized
    vectors = SimulationSet.open("set").vectors()
    is_bb = np.array([point[2] == "BB" for point in likelihood.points])
    assert in_sigmas(likelihood.data_vector, likelihood)[is_bb].min() > 2
    assert in_sigmas(vectors.mean(axis=0) - likelihood.data_vector, likelihood).max() < 0.15
    np.testing.assert_allclose(in_sigmas(vectors.std(axis=0), likelihood), 1, atol=0.13)
    pclcov("covariance", info, "-o", "b.fits")
    info["likelihood"][LIKELIHOOD] = {"data": "b.fits", "b_modes": True}
    info["likelihood"][LIKELIHOOD]["covariance"] = {"method": "file"}
    assert chi2(get_model(info), sigma8=0.8402) < 0.01


def test_every_term_with_interpolation_and_marginalization():
    params = PRIORS | TERMS | {"g1_b2": free(0, 2)}
    marginalize = {"g1_shot": {"mean": 0}, "A2_IA": {"mean": 3, "sigma": 1}}
    params = {name: value for name, value in params.items() if name not in marginalize}
    options = BEYOND | {"params": params, "marginalize": marginalize, "b_modes": True}
    options |= {"fiducial": {"g1_shot": 2e-7}, "covariance": {"method": "corrected"}}
    fitted, direct = (
        get_model(make_info(theory=INTERPOLATED | {"interpolate": choice}, **options))
        for choice in (True, False)
    )
    assert fitted.theory[THEORY]._source.interpolant
    best = direct.logposterior(direct.likelihood[LIKELIHOOD]._fiducial.sampled, as_dict=True)
    assert best["derived"]["g1_shot_best"] == pytest.approx(2e-7, rel=1e-3)
    point = {"omegam": 0.29, "sigma8": 0.88, "g1_b2": 1.9}
    assert chi2(fitted, **point) == pytest.approx(chi2(direct, **point), abs=0.02)
    assert fitted.provider.get_limber_tables().known_loops is not None


def test_curvature_is_interpolated():
    params = {"omk": free(0, 0.1)}
    fitted, direct = (
        get_model(make_info(theory=INTERPOLATED | {"interpolate": choice}, params=params))
        for choice in (True, False)
    )
    assert fitted.theory[THEORY]._source.interpolant
    assert chi2(direct, omk=-0.09) > 0.1
    assert chi2(fitted, omk=-0.09) == pytest.approx(chi2(direct, omk=-0.09), rel=1e-3)


@pytest.mark.parametrize("options", [BEYOND, {"omk": -0.06}], ids=["non_limber", "curved"])
def test_every_term_with_cobayas_camb(options):
    options = dict(options)
    params = {"H0": 67, "ombh2": 0.0202, "omch2": 0.1212, "mnu": 0, "As": 2.1e-9, "ns": 0.96}
    params |= TERMS | {"omk": options.pop("omk", 0), "s1_m": free(0, 0.1)}
    ours = make_info(params=params, theory={"matter_power_spectrum": "linear"}, **options)
    theirs = make_info(params=params, theory=ours["theory"][THEORY], **options)
    theirs["theory"][THEORY]["transfer_function"] = "cobaya"
    theirs["theory"]["camb"] = None
    np.testing.assert_allclose(theory_of(theirs), theory_of(ours), rtol=2e-3)


def test_an_amplitude_per_bin_replaces_the_shared_one(caplog):
    both = theory_of(quick_info(params={"A_IA": 2, "s1_A_IA": 0.5, "sigma8": PRIORS["sigma8"]}))
    assert "params.A_IA has no effect" in warnings_in(caplog)
    shared = theory_of(quick_info(params={"A_IA": 0.5, "sigma8": PRIORS["sigma8"]}))
    np.testing.assert_array_equal(both, shared)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"non_limber": True, "params": {"omk": free(0, 0.1)}}, "non_limber: it needs a flat"),
        ({"params": {"Omega_k": 0.1}}, "does not read Omega_k"),
        ({"non_limber": {"l_max": 9}}, "Did you mean 'lmax'"),
        ({"s1": {"rsd": True}}, "s1.rsd: a tracer of type shear"),
        ({"scale_cuts": {"kmax": 0}}, "kmax: 0 is too low"),
        ({"scale_cuts": {"kmax": 1e-4}, "spectra": [["g1", "g1"]]}, "no point is left"),
    ],
)
def test_what_is_refused(changes, message):
    info = make_info(theory=QUICK, **changes)
    info["likelihood"]["one"] = None  # which takes any parameter
    with pytest.raises(LoggedError, match=message):
        get_model(info)


def test_simulations_of_a_negative_spectrum_are_warned_of(caplog):
    pclcov("simulate", quick_info(params=TERMS | {"A2_IA": 0}), "-n", 1, "-o", "fine")
    assert "no sky can have" not in warnings_in(caplog)
    pclcov("simulate", quick_info(params={"g1_shot": -1e-4}), "-n", 1, "-o", "negative")
    assert "no sky can have" in warnings_in(caplog)
