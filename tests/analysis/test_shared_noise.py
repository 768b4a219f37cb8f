"""Maps that share noise, and maps that hold their mask."""

import healpy as hp
import numpy as np
import pytest
from cases import scaled_difference
from catalog_cases import mask
from runs import LIKELIHOOD, analysis_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.common import InputError

ELLS, NOISE = np.arange(48), 4e-7
KAPPA = {"type": "cmb_lensing", "mask": "mask.npy", "noise": NOISE}
SHEAR = KAPPA | {"type": "shear", "nz": {"mean": 1, "sigma": 0.1}}
SMOOTH = np.clip(2 * np.array(hp.pix2vec(16, np.arange(3072)))[2] + 0.6, 0, 1)


def info_of(one, other=None, shared=None, **options):
    np.save("mask.npy", mask())
    given = {"a": one} | ({"b": other} if other else {})
    sharing = [{"tracers": ["b", "a"], "noise": shared}] if shared else None
    options = {"bandpowers": {"edges": [2, 11, 20, 29]}} | options
    return quick_info(tracers=given, shared_noise=sharing, **options)


def sigmas(analysis):
    return np.sqrt(np.diag(analysis.covariance.matrix))


@pytest.mark.parametrize("method", ["knox", "nka", "inka", "spin0", "corrected", "auto"])
@pytest.mark.parametrize("tracer", [KAPPA | {"noise": "noise.txt"}, SHEAR], ids=["kappa", "shear"])
def test_a_copy_has_the_spectrum_and_the_errors_of_its_original(method, tracer):
    np.savetxt("noise.txt", np.transpose([ELLS, NOISE * (1 + (ELLS / 20) ** 2)]))
    size = (2, 3072) if tracer["type"] == "shear" else 3072
    np.save("map.npy", 0.01 * np.random.default_rng(0).normal(size=size))
    tracer = tracer | {"map": "map.npy", "templates": "template.npy"}
    np.save("template.npy", np.random.default_rng(1).normal(size=size))
    covariance = {"method": method} | ({"tolerance": 0.05} if method == "auto" else {})
    analysis = analysis_of(
        info_of(tracer, tracer, tracer["noise"], data="maps", covariance=covariance)
    )
    data, matrix = analysis.data.reshape(3, -1), analysis.covariance.matrix
    np.testing.assert_allclose(data[1], data[0], rtol=1e-9)
    assert scaled_difference(matrix, np.tile(matrix[:3, :3], (3, 3))) < 1e-9


def assert_is_a_copy(info, tolerance=1e-6):
    """In the data, in the covariance and in simulations, whose noise is subtracted."""
    analysis = analysis_of(info)
    sigma, matrix = sigmas(analysis), analysis.covariance.matrix
    vectors = simulated_vectors(analysis.fiducial, 100)
    for vector in (analysis.data, vectors[0]):
        assert np.abs((vector - np.tile(vector[:3], 3)) / sigma).max() < 1e-5
    assert scaled_difference(matrix, np.tile(matrix[:3, :3], (3, 3))) < tolerance
    assert np.abs((vectors.mean(axis=0) - analysis.fiducial.vector) / sigma).max() < 0.35


def test_rotated_maps_share_their_noise_pixel_by_pixel():
    rng = np.random.default_rng(0)
    np.save("holes.npy", mask() * (rng.random(3072) > 0.2))
    np.save("map.npy", 0.05 * rng.normal(size=3072))
    np.save("dust.npy", np.sin(np.arange(3072) / 200))
    files = {"mask": "holes.npy", "map": "map.npy", "templates": "dust.npy"}
    tracer = KAPPA | {key: {"file": name, "frame": "galactic"} for key, name in files.items()}
    tracer["noise"] = 1e-5
    options = {"frame": "equatorial", "spectra": [["a", "a"], ["a", "b"], ["b", "b"]]}
    info = info_of(tracer, tracer, 1e-5, data="maps", covariance={"tolerance": 0.05}, **options)
    info["likelihood"][LIKELIHOOD]["tracers"]["c"] = KAPPA | {"map": "map.npy"}
    assert_is_a_copy(info)


def test_degrading_raises_the_shared_noise_as_it_does_that_of_each():
    rng = np.random.default_rng(0)
    np.save("fine.npy", hp.ud_grade(mask(), 32) * (rng.random(12288) > 0.2))
    np.save("map.npy", 0.1 * rng.normal(size=12288))
    tracer = KAPPA | {"mask": "fine.npy", "map": "map.npy", "noise": 1e-5}
    assert_is_a_copy(info_of(tracer, tracer, 1e-5, data="maps"))


def test_more_than_the_quietest_pixel_has_follows_the_noise_of_the_pixels():
    rng = np.random.default_rng(0)
    np.save("weights.npy", weights := mask() * rng.uniform(0.2, 2, 3072))
    np.save("map.npy", 0.05 * rng.normal(size=(2, 3072)))
    tracer = SHEAR | {"mask": "weights.npy", "map": "map.npy", "noise": None}
    tracer |= {"n_galaxies": 1e5, "sigma_e": 0.28}
    level = 4 * np.pi * 0.28**2 / 1e5 * weights.mean() ** 2 / np.mean(weights**2)
    assert_is_a_copy(info_of(tracer, tracer, level, data="maps"))


@pytest.mark.parametrize("kind", ["white", "coloured", "rotated"])
def test_the_mean_and_the_covariance_are_those_of_simulations(kind):
    """The two maps' own noise is white, and that of one varies from pixel to pixel."""
    np.savetxt("shared.txt", np.transpose([ELLS, 9 * NOISE * np.cos(ELLS / 12)]))
    np.save("variance.npy", 10 * NOISE * 3072 / (4 * np.pi) * (1 + SMOOTH))
    one = KAPPA | {"noise": 10 * NOISE}
    other = KAPPA | {"noise": None, "noise_variance": "variance.npy"}
    options = {"covariance": {"tolerance": 0.005}}
    if kind == "rotated":
        other = one | {"mask": {"file": "mask.npy", "frame": "ecliptic"}}
        options["frame"] = "equatorial"
    shared = 8 * NOISE if kind == "white" else "shared.txt"
    analysis = analysis_of(info_of(one, other, shared, **options))
    vectors = simulated_vectors(analysis.fiducial, 1200)
    assert np.abs((vectors.mean(axis=0) - analysis.data) / sigmas(analysis)).max() < 0.1
    assert np.sqrt(np.mean((vectors.std(axis=0) / sigmas(analysis) - 1) ** 2)) < 0.03
    assert scaled_difference(np.cov(vectors.T), analysis.covariance.matrix) < 3.5 * 600**-0.5


@pytest.mark.parametrize(
    ("other", "shared", "message"),
    [
        (KAPPA, 1.1 * NOISE, "a and b share more noise than they have"),
        (SHEAR, NOISE, "only one of b and a is shear"),
        (None, NOISE, "there is no tracer 'b'"),
    ],
)
def test_bad_shared_noise(other, shared, message):
    with pytest.raises(InputError, match=message):
        analysis_of(info_of(KAPPA, other, shared))


def measured(values, **options):
    np.save("smooth.npy", SMOOTH)
    if np.iscomplexobj(values):
        hp.write_alm(name := "alm.fits", values, overwrite=True)
    else:
        np.save(name := "map.npy", values)
    tracer = KAPPA | {"mask": "smooth.npy", "map": name} | options
    return analysis_of(info_of(tracer, data="maps"))


def test_a_masked_map_gives_the_bandpowers_of_the_plain_one(caplog):
    kappa = 0.01 * np.random.default_rng(0).normal(size=12 * 32**2)
    np.save("dust.npy", np.sin(np.arange(3072) / 200))
    coarse = hp.ud_grade(kappa, 16)
    plain = measured(coarse, templates="dust.npy")
    expected = plain.data
    for values in (np.where(SMOOTH, coarse * SMOOTH, hp.UNSEEN), kappa * hp.ud_grade(SMOOTH, 32)):
        found = measured(values, masked=True, templates="dust.npy").data
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    modes = hp.map2alm(coarse * SMOOTH, lmax=32, iter=0)
    found = measured(modes, masked=True, templates="dust.npy").data
    assert np.abs((found - expected) / sigmas(plain)).max() < 0.02
    assert " fade" not in warnings_in(caplog)


def test_a_map_that_is_masked_otherwise_than_stated_is_warned_of(caplog):
    kappa = 0.01 * np.random.default_rng(0).normal(size=3072)
    _ = measured(kappa, masked=True).data
    assert "does not fade where its mask does" in warnings_in(caplog)
    np.save("wide.npy", wide := np.linspace(1, 0, 3072))
    _ = measured(kappa * wide, mask="wide.npy").data
    assert "set `masked: true`" in warnings_in(caplog)


def test_saved_maps_are_masked_and_share_their_noise():
    tracer = KAPPA | {"masked": True}
    info = info_of(tracer, tracer, NOISE / 2)
    pclcov("simulate", info, "-n", 1, "--save-maps", "maps")
    (expected,) = simulated_vectors(analysis_of(info).fiducial, 1)
    saved = (tracer | {"map": f"maps/{name}_map.fits"} for name in "ab")
    found = analysis_of(info_of(*saved, NOISE / 2, data="maps")).data
    np.testing.assert_allclose(found, expected, rtol=1e-5)
