"""Noise that follows the weights, against maps of individual galaxies."""

import healpy as hp
import numpy as np
import pytest
from cases import sphere_mask
from cobaya import LoggedError
from runs import FLAT, in_sigmas, likelihood_of, quick_info, warnings_in

NSIDE = 32
PER_ARCMIN2 = 1 / hp.nside2pixarea(NSIDE, degrees=True) / 3600
NEARBY = {"mean": 0.1, "sigma": 0.02}


def measured(kind, nside=NSIDE, **noise):
    tracer = {"type": kind, "mask": "w.fits", "map": "map.fits", "nz": NEARBY, **noise}
    options = {"bandpowers": {"width": 8}, "scale_cuts": {"lmax": 2 * nside}, "nside": nside}
    tracer |= {"bias": 0} if kind == "density" else {}
    return likelihood_of(quick_info(data="maps", tracers={"t": tracer}, **options))


@pytest.mark.parametrize("kind", ["shear", "convergence", "density"])
def test_pure_noise_under_counts_or_completeness(kind, caplog):
    rng = np.random.default_rng(0)
    completeness = (sphere_mask(NSIDE, 0) > 0) * rng.uniform(0.1, 1, 12 * NSIDE**2)
    counts, shapes = rng.poisson(4 * completeness), {"sigma_e": 0.3}
    if kind == "density":
        weights, shapes = completeness, {}
        values = counts / np.maximum(4 * completeness, 1e-9) - 1
    else:
        weights, shape = 1.0 * counts, (1 + (kind == "shear"), len(counts))
        values = 0.3 * rng.normal(size=shape) / np.sqrt(np.maximum(counts, 1))
    hp.write_map("w.fits", weights)
    hp.write_map("map.fits", values)
    right = measured(kind, n_galaxies=int(counts.sum()), **shapes)
    assert in_sigmas(right.data_vector, right).max() < 3
    assert "n_galaxies" not in warnings_in(caplog)
    per_pixel = 4 if kind == "density" else counts[counts > 0].mean()
    wrong = measured(kind, number_density=float(per_pixel * PER_ARCMIN2), **shapes)
    assert in_sigmas(wrong.data_vector - right.data_vector, right).max() > 2
    assert "give n_galaxies" in warnings_in(caplog)


def test_n_galaxies_is_a_number_density_under_a_binary_mask():
    np.save("w.npy", mask := 7.0 * (sphere_mask(16, 0) > 0))
    count = 0.1 * np.count_nonzero(mask) * hp.nside2pixarea(16, degrees=True) * 3600
    expected, found = (
        likelihood_of(quick_info(g1={"mask": "w.npy"} | noise)).covariance_matrix
        for noise in ({}, {"number_density": None, "n_galaxies": count})
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_coupled_noise_of_n_galaxies_on_the_flat_sky():
    noise = {"number_density": None, "n_galaxies": 1e5}
    workspace = likelihood_of(quick_info(**FLAT | {"s1": FLAT["s1"] | noise}))._survey.workspace
    mask, found = workspace.fields["s1"].mask, workspace.noise["s1"]
    expected = np.radians(8) * np.radians(3.2) * 0.28**2 * mask.mean() ** 2 / 1e5
    assert found.level * found.mean_square_weight == pytest.approx(expected)


@pytest.mark.parametrize("given", [1e-6, "noise.txt"])
def test_the_noise_follows_a_map_that_is_degraded(given, caplog):
    rng, size = np.random.default_rng(0), 12 * NSIDE**2
    variance = 1e-6 / hp.nside2pixarea(NSIDE)
    hp.write_map("w.fits", 1.0 * (rng.random(size) < 0.6))
    hp.write_map("map.fits", np.sqrt(variance) * rng.normal(size=(2, size)))
    hp.write_map("variance.fits", np.full(size, variance))
    np.savetxt("noise.txt", np.full(48, 1e-6))
    expected = measured("shear", 16, noise_variance="variance.fits")
    found = measured("shear", 16, noise=given)
    assert in_sigmas(found.data_vector - expected.data_vector, found).max() < 1e-6
    assert in_sigmas(found.data_vector, found).max() < 3
    np.testing.assert_allclose(found.covariance_matrix, expected.covariance_matrix, rtol=1e-6)
    assert "n_galaxies" not in warnings_in(caplog)


@pytest.mark.parametrize(
    ("noise", "message"),
    [({"n_galaxies": 1e6, "sigma_e": None}, "sigma_e.*missing"), ({"n_galaxies": 7}, "the total")],
)
def test_bad_counts(noise, message):
    with pytest.raises(LoggedError, match=message):
        likelihood_of(quick_info(s1={"number_density": None} | noise))
