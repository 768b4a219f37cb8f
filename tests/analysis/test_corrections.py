"""`corrections` against the same arithmetic on the bandpowers."""

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from runs import (
    INTERPOLATED,
    LIKELIHOOD,
    PRIORS,
    analysis_of,
    chi2,
    likelihood_of,
    pclcov,
    quick_info,
    warnings_in,
)

ELLS = np.array([0.0, 10, 30, 60])
NORM, PSF = np.array([1.3, 1.1, 0.9, 1.2]), 1e-9 * np.array([5, 3, 1, 2])
ENTRIES = [
    {"tracers": ["s1", "s1"], "add": "psf.txt", "amplitude": "alpha"},
    {"tracers": ["s1", "s1"], "factor": 1.1},
    {"tracers": ["s1", "g1"], "factor": "norm.txt", "add": 2e-9},
    {"tracers": ["s1", "g1"], "add": 1e-9, "amplitude": "alpha", "component": "B0"},
    {"tracers": ["s1", "s1"], "add": "psf.txt", "amplitude": "beta", "component": "BB"},
]
FREE = {"alpha": {"prior": [-9, 9]}, "beta": "lambda alpha: alpha**2"}
LINEAR = {"matter_power_spectrum": "linear"}


@pytest.fixture(autouse=True)
def _tables(_own_folder):
    np.savetxt("norm.txt", np.column_stack([ELLS, NORM]))
    np.savetxt("psf.txt", np.column_stack([ELLS, PSF]))


def by_hand(plain, alpha, beta):
    vector = plain.data_vector.copy()
    for i, (a, b, component, ell) in enumerate(plain.points):
        psf = np.interp(ell, ELLS, PSF)
        if a == b == "s1":
            vector[i] = 1.1 * vector[i] + {"EE": alpha, "BB": beta, "EB": 0}[component] * psf
        elif a != b:
            vector[i] *= np.interp(ell, ELLS, NORM)
            vector[i] += 2e-9 if component == "0E" else alpha * 1e-9
    return vector


@pytest.mark.parametrize("width", [9, 1], ids=["plain", "compressed"])
def test_the_model_and_the_mock_equal_the_same_by_hand(width, caplog):
    options = {"b_modes": True, "theory": LINEAR, "bandpowers": {"lmin": 2, "width": width}}
    options["covariance"] = {"method": "knox"}
    plain = likelihood_of(quick_info(**options))
    info = quick_info(corrections=ENTRIES, params=FREE, fiducial={"alpha": 0.5}, **options)
    model = get_model(info)
    like = model.likelihood[LIKELIHOOD]
    assert (like._fit.residuals.compression is not None) == (width == 1)
    np.testing.assert_allclose(like.data_vector, by_hand(plain, 0.5, 0.25), rtol=1e-12)
    np.testing.assert_array_equal(like.covariance_matrix, plain.covariance_matrix)
    residual = by_hand(plain, -2, 4) - like.data_vector
    expected = residual @ np.linalg.solve(plain.covariance_matrix, residual)
    assert chi2(model, alpha=-2) == pytest.approx(expected, rel=1e-8)
    assert expected > 1
    np.testing.assert_allclose(like.theory_vector(), by_hand(plain, -2, 4), rtol=1e-12)
    assert "no effect" not in warnings_in(caplog)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e-21])
def test_a_marginalized_amplitude_of_any_scale_is_a_term_of_the_covariance(unit):
    entry = {"tracers": ["s1", "s1"], "add": unit, "amplitude": "alpha"}
    prior = {"alpha": {"mean": 0, "sigma": 1e-9 / unit}}
    options = {"data": "noisy", "theory": LINEAR}
    model = get_model(quick_info(corrections=[entry], marginalize=prior, **options))
    plain = get_model(quick_info(**options))
    like = plain.likelihood[LIKELIHOOD]
    template = 1e-9 * np.array([a == "s1" for a, *_ in like.points])
    matrix = like.covariance_matrix + np.outer(template, template)
    volume = np.linalg.slogdet(matrix)[1] - np.linalg.slogdet(like.covariance_matrix)[1]
    plain.loglike([0.9])
    residual = like.theory_vector() - like.data_vector
    expected = residual @ np.linalg.solve(matrix, residual) + volume
    assert chi2(model, sigma8=0.9) == pytest.approx(expected, abs=1e-7)
    assert volume > 0.1


def test_with_modes_the_interpolation_and_the_sampler_against_a_sum():
    z = np.linspace(0.2, 1.6, 60)
    np.savetxt("modes.txt", np.column_stack([z, (z - 0.9) * np.exp(-(((z - 0.9) / 0.2) ** 2))]))
    gaussian = {"prior": {"dist": "norm", "loc": 0, "scale": 2}}
    options = {"s1": {"nz_modes": "modes.txt"}, "corrections": ENTRIES[:3], "data": "noisy"}
    options["fiducial"] = {"alpha": 0.7, "s1_u1": 1}
    params = {"sigma8": PRIORS["sigma8"], "alpha": gaussian, "s1_u1": gaussian}
    info = quick_info(theory=INTERPOLATED, params=params, **options)
    sampler = run(info | {"sampler": {"cobaya_pclcov.Surrogate": {"samples": 400, "starts": 1}}})[1]
    sample = sampler.products()["sample"]
    priors = {name: {"mean": 0, "sigma": 2} for name in ("alpha", "s1_u1")}
    direct = get_model(quick_info(theory=LINEAR, marginalize=priors, **options))
    nodes = np.linspace(0.705, 0.995, 21)
    results = [direct.logposterior([x]) for x in nodes]
    weights = np.exp([result.logpost for result in results])
    values = np.column_stack([nodes, [result.derived[:2] for result in results]])
    sigmas = np.sqrt(np.diag(sample.cov()))
    assert np.abs((sample.mean() - weights @ values / weights.sum()) / sigmas).max() < 0.2
    assert sigmas[0] == pytest.approx(np.sqrt(np.cov(nodes, aweights=weights, ddof=0)), rel=0.12)
    direct.logposterior(sample.mean()[:1])
    own = direct.likelihood[LIKELIHOOD].marginal_variances()["alpha"]
    inherited = np.cov(values[:, 1], aweights=weights, ddof=0)
    assert sigmas[1] == pytest.approx(np.sqrt(own + inherited), rel=0.12)


def test_an_export_says_that_it_lacks_them_and_the_misfit_finds_the_amplitude(caplog):
    options = {"corrections": ENTRIES[:1], "theory": LINEAR}
    pclcov("covariance", quick_info(params={"alpha": 80}, **options), "-o", "mock.fits")
    assert "A SACC file does not hold corrections" in warnings_in(caplog)
    caplog.clear()
    options |= {"data": "mock.fits", "params": {"alpha": {"prior": [-99, 99]}}}
    assert chi2(get_model(quick_info(**options)), alpha=80) < 1e-9
    assert "With alpha = 80 in `corrections` it is 0." in caplog.text
    assert "far from" not in warnings_in(caplog)


def test_what_has_no_effect_is_named(caplog):
    info = quick_info(corrections=ENTRIES, spectra=[["s1", "s1"]], params={"beta": 1})
    likelihood_of(info)
    text = warnings_in(caplog)
    assert "corrections[2] has no effect: s1 × g1 is not fitted" in text
    assert "corrections[4] has no effect: s1 × s1 BB is not fitted" in text
    assert "params.beta has no effect" in text
    assert "its amplitude alpha is under neither" in text


def test_a_table_must_cover_the_points_up_to_rounding():
    info = quick_info(corrections=[{"tracers": ["g1", "g1"], "factor": "norm.txt"}])
    np.savetxt("norm.txt", [[6.4, 2], [20, 2], [41.6, 2]])  # the points lie at 6, 15, …, 42
    assert list(analysis_of(info).fiducial.corrections.factors) == [2] * 5 + [1] * 10
    np.savetxt("norm.txt", [[6, 2], [20, 2], [33, 2]])
    with pytest.raises(LoggedError, match=r"covers ℓ = 6 to 33, .* g1 × g1 00 lie at ℓ = 6 to 42"):
        get_model(info)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"add": 1, "amplitude": "omegam"}, "omegam is a cosmological parameter"),
        ({"add": 1, "amplitude": "s1_m"}, "s1_m is a parameter of the tracers"),
        ({"add": 1, "amplitude": "2 * a"}, "expected the name of a parameter"),
        ({"factor": 1, "amplitude": "a"}, "it multiplies `add`"),
        ({"factor": 1, "tracers": ["s1", "s2"]}, "no tracer 's2'"),
        ({"add": 1, "component": "EE"}, "g1 × s1 has no EE"),
        ({}, "corrects nothing"),
    ],
)
def test_bad_entries(entry, message):
    with pytest.raises(LoggedError, match=message):
        get_model(quick_info(corrections=[{"tracers": ["g1", "s1"]} | entry]))
