"""`covariance.non_gaussian` together with the other options."""

from pathlib import Path

import numpy as np
import pytest
import sacc
from cases import scaled_difference
from cobaya import LoggedError, get_model
from runs import FLAT, LIKELIHOOD, MASK, S1, likelihood_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.analysis import non_gaussian
from cobaya_pclcov.spectra import halo_model

SSC = {"non_gaussian": "ssc", "method": "knox"}
STORED = {"tracers": {"g1": {"bias": 1.3, "mask": MASK}, "s1": {"mask": MASK}}, "bandpowers": None}


def ssc_of(**changes):
    with_it, without = (
        likelihood_of(
            quick_info(covariance=SSC | {"non_gaussian": terms}, **changes)
        ).covariance_matrix
        for terms in ("ssc", False)
    )
    return with_it - without


def test_the_terms_follow_the_fiducial_model():
    np.savetxt("bias.txt", [[0, 1.3], [3, 1.3]])
    np.savetxt("beam.txt", np.full(48, 0.5))
    base = ssc_of()
    assert scaled_difference(ssc_of(g1={"bias": "bias.txt"}), base) < 1e-8
    factor = np.repeat([0.25, 0.5 * 1.1, 1.1**2], 5)
    found = ssc_of(g1={"beam": "beam.txt"}, params={"s1_m": 0.1})
    assert scaled_difference(found, base * np.outer(factor, factor)) < 1e-8
    shifted = ssc_of(s1={"nz": {"mean": 1.0, "sigma": 0.15}})
    assert scaled_difference(ssc_of(params={"s1_dz": 0.1}), shifted) < 1e-3
    for changes in ({"params": {"A_IA": 3}}, {"g1": {"magnification": 1.5}}):
        assert scaled_difference(ssc_of(**changes), base) > 0.01


def test_convergence_is_shear_without_its_factor_and_cmb_lensing_a_distant_source():
    options = {
        "nside": 32,
        "bandpowers": {"edges": [2, 60, 70, 96]},
        "scale_cuts": {"lmin": 60, "lmax": 70},
    }
    far = S1 | {"noise": 0, "nz": {"mean": 3, "sigma": 0.01}}
    lensing = {"type": "cmb_lensing", "mask": MASK, "noise": 0, "z_source": 3}
    shear, *scalars = (
        ssc_of(tracers={"t": tracer}, **options)
        for tracer in (far, far | {"type": "convergence"}, lensing)
    )
    np.testing.assert_allclose(*scalars, rtol=1e-3)
    np.testing.assert_allclose(scalars[0], shear, rtol=0.1)  # their windows differ


def test_both_terms_are_cached_logged_drawn_and_written_once(caplog, monkeypatch, fresh_cache):
    monkeypatch.setattr(halo_model, "K_STEP", 0.4)  # both sides of each comparison have it
    info = quick_info(covariance={"non_gaussian": True, "method": "inka"})
    whole = likelihood_of(info).covariance_matrix
    assert all(f"The {term} term raises" in caplog.text for term in ("ssc", "connected"))
    with monkeypatch.context() as patch:
        patch.setattr(non_gaussian, "project_terms", None)
        pclcov("covariance", info, "-o", "both.fits")
        pclcov("plot", info)
    assert Path("run_plots/terms.png").exists()
    assert sacc.Sacc.load("both.fits").metadata["pclcov_non_gaussian"] == "connected ssc"
    pclcov(
        "covariance",
        quick_info(covariance={"non_gaussian": ["connected"], "method": "inka"}),
        "-o",
        "one.fits",
    )
    for name in ("both.fits", "one.fits"):
        caplog.clear()
        stored = quick_info(
            data=name, covariance={"method": "file", "non_gaussian": True}, **STORED
        )
        assert scaled_difference(likelihood_of(stored).covariance_matrix, whole) < 1e-4
        assert "non_gaussian: connected" in warnings_in(caplog)


def test_what_is_said_of_files_simulations_and_real_data(caplog):
    pclcov("covariance", quick_info(), "-o", "data.fits")
    np.save("matrix.npy", likelihood_of(quick_info()).covariance_matrix)
    for options, said in [
        ({"covariance": SSC | {"method": "file", "file": "matrix.npy"}}, "counted twice"),
        ({"covariance": SSC | {"method": "simulations", "n_sims": 20}}, "acts on the whole sum"),
        ({"data": "data.fits"}, "Gaussian terms only"),
    ]:
        assert said not in warnings_in(caplog)
        get_model(quick_info(**options))
        assert warnings_in(caplog).count(said) == 1
    caplog.clear()
    get_model(quick_info(data="data.fits", covariance=SSC | {"non_gaussian": False}))
    assert "Gaussian terms only" not in warnings_in(caplog)


def test_the_flat_sky_with_b_modes():
    info = quick_info(b_modes=True, covariance=SSC, **FLAT)
    analysis = get_model(info).likelihood[LIKELIHOOD]._analysis
    share = analysis.covariance.added["ssc"] / np.diag(analysis.covariance.matrix)
    shares = {spectrum.component: share[points] for spectrum, points in analysis.selection.places()}
    assert shares["EE"][0] > 0.01 > 100 * shares["BB"].max()


def test_another_halo_model():
    other = {"mass_function": "tinker08", "concentration": "Diemer15", "mass_def": "200c"}
    found = likelihood_of(quick_info(covariance=SSC | {"halo_model": other})).covariance_matrix
    assert (
        1e-6
        < scaled_difference(found, likelihood_of(quick_info(covariance=SSC)).covariance_matrix)
        < 0.01
    )


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ({"non_gaussian": ["ssc", "conected"]}, "Did you mean 'connected'"),
        ({"halo_model": {"mass_funtion": "x"}}, "Did you mean 'mass_function'"),
        ({"halo_model": {"mass_function": "Tinker11"}}, "mass_function: CCL has no 'Tinker11'"),
        ({"halo_model": {"concentration": "Diemer15"}}, "cannot be used with the mass_def 200m"),
        ({"halo_model": {"mass_def": "heavy"}}, "mass_def: 'heavy' is not understood"),
    ],
)
def test_bad_options(covariance, message):
    with pytest.raises(LoggedError, match=message):
        get_model(quick_info(covariance=SSC | covariance))
