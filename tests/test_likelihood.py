"""The likelihood as a Cobaya component: its value, cuts, stored covariances and messages."""

import healpy as hp
import numpy as np
import pyccl as ccl
import pytest
from cobaya import LoggedError, get_model
from runs import G1, LIKELIHOOD, chi2, likelihood_of, make_info, warnings_in

from cobaya_pclcov.covariance import (
    Bands,
    Field,
    Sphere,
    Workspace,
    gaussian_covariance,
    list_spectra,
)


def test_against_ccl_and_the_library_by_hand():
    mask = 1.0 * (hp.pix2vec(16, np.arange(3072))[2] > 0.1)
    np.save("mask.npy", mask)
    tracers = {"g1": {"mask": "mask.npy", "beam": 120}, "s1": {"mask": "mask.npy"}}
    likelihood = likelihood_of(make_info(windows="namaster", **tracers))
    cosmo = ccl.Cosmology(Omega_c=0.27, Omega_b=0.045, h=0.67, n_s=0.96, sigma8=0.8402)
    z, ell = np.linspace(0, 2, 1000), np.arange(48)
    nz = lambda mean, sigma: (z, np.exp(-0.5 * ((z - mean) / sigma) ** 2))  # noqa: E731
    g = ccl.NumberCountsTracer(cosmo, dndz=nz(0.6, 0.1), bias=(z, 0 * z + 1.3), has_rsd=False)
    s = ccl.WeakLensingTracer(cosmo, dndz=nz(0.9, 0.15))
    beam = hp.gauss_beam(np.radians(2), 47)
    signal = {
        ("g", "g"): ccl.angular_cl(cosmo, g, g, ell) * beam**2,
        ("g", "s"): ccl.angular_cl(cosmo, g, s, ell) * beam,
        ("s", "s"): ccl.angular_cl(cosmo, s, s, ell),
    }
    per_sr = (60 * 180 / np.pi) ** 2
    fields = {"g": Field(mask, noise=10 / per_sr), "s": Field(mask, 2, noise=0.28**2 / per_sr)}
    workspace = Workspace(Sphere(16), fields, Bands.linear(2, 47, 9))
    data = np.concatenate([workspace.coupling(*p).windows[0, :, 0] @ c for p, c in signal.items()])
    np.testing.assert_allclose(likelihood.data_vector, data, rtol=5e-4)
    covariance = gaussian_covariance(workspace, signal, list_spectra(workspace.spins))
    np.testing.assert_allclose(
        np.diag(likelihood.covariance_matrix), np.diag(covariance), rtol=1e-3
    )


@pytest.mark.parametrize("size", [{}, {"nside": 64, "bandpowers": {"width": 2}}], ids=str)
def test_chi2_is_the_quadratic_form(size):
    model = get_model(make_info(data="noisy", seed=3, **size))
    likelihood, found = model.likelihood[LIKELIHOOD], chi2(model, sigma8=0.9)
    assert (likelihood._fit.residuals.compression is not None) == bool(size)
    residual = likelihood.data_vector - likelihood.theory_vector()
    assert found == pytest.approx(
        residual @ np.linalg.solve(likelihood.covariance_matrix, residual)
    )
    at_truth = chi2(model, sigma8=0.8402)
    assert abs(at_truth - len(residual)) < 4 * np.sqrt(2 * len(residual))
    assert chi2(get_model(make_info(data="noisy", seed=3, **size)), sigma8=0.8402) == at_truth
    assert chi2(get_model(make_info(data="noisy", seed=4, **size)), sigma8=0.8402) != at_truth


def test_cuts_select_from_the_whole():
    whole = likelihood_of(make_info())
    cuts = {"lmin": 15, "lmax": 33, "pairs": [{"tracers": ["s1", "g1"], "lmax": 20}]}
    cut = likelihood_of(make_info(scale_cuts=cuts, spectra=[["s1", "s1"], ["s1", "g1"]]))
    assert cut.points == [("s1", "s1", "EE", ell) for ell in (15, 24, 33)] + [
        ("g1", "s1", "0E", 15)
    ]
    rows = [whole.points.index(point) for point in cut.points]
    np.testing.assert_allclose(cut.data_vector, whole.data_vector[rows], rtol=1e-12)
    np.testing.assert_allclose(
        cut.covariance_matrix, whole.covariance_matrix[np.ix_(rows, rows)], rtol=1e-9
    )


def test_fixed_parameters_keep_their_values_in_the_fiducial_model(caplog):
    params = {"sigma8": {"prior": [0.7, 1]}, "s1_m": 0.1}
    model = get_model(make_info(params=params, fiducial={"sigma8": 0.75, "s1_m": 0}))
    assert chi2(model, sigma8=0.75) == pytest.approx(0, abs=1e-12)
    assert "fiducial.s1_m is ignored" in warnings_in(caplog)


def test_stored_covariances_and_their_corrections():
    cuts = {"scale_cuts": {"lmin": 10}}
    whole = likelihood_of(make_info())
    rng = np.random.default_rng(0)
    sigma = np.sqrt(np.diag(whole.covariance_matrix))
    stack = whole.data_vector + sigma * rng.normal(size=(40, 15))
    kept = [i for i, point in enumerate(whole.points) if point[3] > 10]
    np.save("stack.npy", stack)
    np.savetxt("matrix.txt", np.cov(stack[:, kept].T))

    def value(**covariance):
        return chi2(
            get_model(make_info(covariance={"method": "file"} | covariance, **cuts)), sigma8=0.9
        )

    plain, hartlap = value(file="matrix.txt"), (40 - 12 - 2) / 39
    assert value(file="stack.npy", correction="none") == pytest.approx(plain)
    assert value(file="stack.npy") == pytest.approx(plain * hartlap)
    assert value(file="matrix.txt", n_sims=40) == pytest.approx(plain * hartlap)
    assert value(file="matrix.txt", add="matrix.txt") == pytest.approx(plain / 2)
    assert value(file="stack.npy", correction="sellentin_heavens") == pytest.approx(
        40 * np.log1p(plain / 39)
    )
    np.save("few.npy", stack[:14])
    np.save("wrong.npy", np.eye(7))
    np.save("square.npy", stack[:15])
    for covariance, message in [
        ({"file": "few.npy"}, "14 simulations are too few for the 12 points.*at least 15"),
        ({"file": "matrix.txt", "correction": "hartlap"}, "n_sims: it is missing"),
        ({"file": "stack.npy", "n_sims": 50}, "holds 40 simulations"),
        ({"file": "wrong.npy"}, "has 12 points, and 15 before cuts"),
        ({"file": "square.npy"}, "not symmetric"),
    ]:
        with pytest.raises(LoggedError, match=message):
            value(**covariance)


def test_a_matrix_that_is_not_positive_definite_names_its_fault():
    matrix = np.eye(15)
    matrix[6, 12] = matrix[12, 6] = 1.5
    np.save("matrix.npy", matrix)
    covariance = {"method": "file", "file": "matrix.npy"}
    with pytest.raises(
        LoggedError, match=r"g1 × s1 0E at ℓ = 15, s1 × s1 EE at ℓ = 24\. .*scale_cuts"
    ):
        get_model(make_info(covariance=covariance))
    assert len(likelihood_of(make_info(covariance=covariance, scale_cuts={"lmin": 20})).points) == 9


def test_warnings_about_approximate_methods(caplog):
    get_model(make_info(nside=32, scale_cuts={"lmin": 60}))
    get_model(make_info(b_modes=True, covariance={"method": "exact", "tolerance": 0.03}))
    assert not warnings_in(caplog)
    get_model(make_info(b_modes=True, s1={"number_density": 0.01}, covariance={"method": "spin0"}))
    assert "unreliable on the largest scales" in warnings_in(caplog)
    assert "unreliable for B modes" in warnings_in(caplog)
    assert "barely resolve" not in warnings_in(caplog)
    get_model(make_info(bandpowers={"width": 1}, spectra=[["g1", "g1"]]))
    assert "barely resolve" in warnings_in(caplog)


def test_tracers_that_do_not_overlap(caplog):
    north = hp.pix2vec(16, np.arange(3072))[2] > 0.2
    np.save("north.npy", north)
    likelihood = likelihood_of(make_info(g1={"mask": "north.npy"}))
    assert {point[:2] for point in likelihood.points} == {("g1", "g1"), ("s1", "s1")}
    assert "do not overlap: g1 × s1" in warnings_in(caplog)
    with pytest.raises(LoggedError, match="do not overlap"):
        get_model(make_info(g1={"mask": "north.npy"}, spectra=[["g1", "s1"]]))


def test_the_four_noise_options_agree():
    np.save("mask.npy", mask := np.clip(hp.pix2vec(16, np.arange(3072))[2], 0, None) * 50)
    level = 1 / (0.1 * (10800 / np.pi) ** 2)
    np.savetxt("noise.txt", np.full(48, level))
    np.save("variance.npy", np.where(mask > 0, level / hp.nside2pixarea(16), np.nan))
    expected = likelihood_of(make_info(g1={"mask": "mask.npy"})).covariance_matrix
    for noise in (
        {"noise": level},
        {"noise": "noise.txt"},
        {"coupled_noise": level * np.mean(mask**2)},
        {"noise_variance": "variance.npy"},
    ):
        found = likelihood_of(make_info(g1={"mask": "mask.npy", "number_density": None} | noise))
        np.testing.assert_allclose(found.covariance_matrix, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bandpower": {}}, "did you mean 'bandpowers'"),
        ({"bandpowers": {"lmin": 2, "widht": 3}}, "bandpowers.widht: unknown.*'width'"),
        ({"bandpowers": {"edges": [2, 10], "width": 3}}, "edges say it all"),
        ({"bandpowers": None}, "bandpowers: this option is missing"),
        ({"g1": {"bais": 1}}, "tracers.g1.bais: unknown.*'bias'"),
        ({"g1": {"mask": {"survey": "lsst", "sede": 1}}}, "tracers.g1.mask.sede.*'seed'"),
        ({"g1": {"nz": {"mean": 1, "sigma": -1}}}, "tracers.g1.nz.sigma: -1 is too low"),
        ({"g1": {"type": "densty"}}, "'density'"),
        ({"g1": {"noise": 1e-8}}, "already given by number_density"),
        ({"g1": {"number_density": None}}, "noise is missing"),
        ({"g1": {"mask": "nowhere.fits"}}, "tracers.g1.mask: there is no file"),
        ({"g1": {"mask": {"survey": "hsc"}}}, "one kind of sky"),
        ({"s1": {"sigma_e": None}}, "tracers.s1.sigma_e: this option is missing"),
        ({"s1": {"bias": 2}}, "does not have this option"),
        ({"tracers": {"g1": G1 | {"mask": None}}}, "tracers.g1.mask: it is missing"),
        ({"covariance": {"methd": "nka"}}, "covariance.methd.*'method'"),
        ({"covariance": {"method": "inak"}}, "'inka'"),
        ({"covariance": "nka"}, "expected a dictionary"),
        ({"covariance": {"method": "nka", "tolerance": 0.1}}, "for the methods auto and exact"),
        ({"covariance": {"file": "x.npy"}}, "only `method: file` reads it"),
        ({"covariance": {"method": "simulations", "n_sims": 16}}, "at least 18"),
        ({"scale_cuts": {"lmx": 3}}, "scale_cuts.lmx.*'lmax'"),
        ({"scale_cuts": {"lmax": 3}}, "no point is left"),
        ({"scale_cuts": {"pairs": [{"tracers": ["g1", "s11"], "lmax": 3}]}}, "'s1'"),
        ({"spectra": [["g1", "g2"]]}, "no tracer 'g2'"),
        ({"data": "fidutial"}, "'fiducial'"),
        ({"data": "maps"}, "tracers.g1.map: this option is missing"),
        ({"nside": 2**17}, "GB of memory.*Lower nside"),
    ],
    ids=str,
)
def test_bad_options(changes, message):
    with pytest.raises(LoggedError, match=message):
        get_model(make_info(**changes))
