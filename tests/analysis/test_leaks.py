"""Noise beyond lmax, against maps that healpy draws."""

import healpy as hp
import numpy as np
import pytest
from catalog_cases import catalog_info
from runs import analysis_of, warnings_in

from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.common import InputError

NSIDE, LMAX = 16, 20
ELLS = np.arange(3 * NSIDE)
SOARING = 1e-4 * (1 + (ELLS / 24) ** 12) * (ELLS > 1)  # the signal is far below it


@pytest.fixture
def modes():
    lon, lat = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    hp.write_map("w.fits", 1.0 * (np.abs(lat - 5 * np.sin(np.radians(lon))) > 20))
    np.savetxt("noise.txt", SOARING)
    return drawn(SOARING)


def drawn(spectrum):
    ell, m = hp.Alm.getlm(len(spectrum) - 1)
    deviates = np.random.default_rng(0).normal(size=2 * len(ell)).view(complex)
    return np.sqrt(spectrum[ell]) * np.where(m, deviates / np.sqrt(2), deviates.real)


def lensing(file, noise="noise.txt", others=None, **options):
    tracer = {"type": "cmb_lensing", "mask": "w.fits", "map": file, "noise": noise}
    options = {"lmax": LMAX, "bandpowers": {"edges": [3, 9, 15, 21]}, "b_modes": False} | options
    options.setdefault("covariance", {"non_gaussian": False, "tolerance": 0.03})
    return analysis_of(catalog_info(tracers=(others or {}) | {"k": tracer}, **options))


def largest_pull(analysis):
    sigma = np.sqrt(np.diag(analysis.covariance.matrix))
    return np.abs((analysis.data - analysis.fiducial.vector) / sigma).max()


def test_coefficients_are_cut_at_lmax_and_a_filtered_map_is_recognized(modes, caplog):
    hp.write_alm("whole.fits", modes)
    hp.write_map("filtered.fits", hp.alm2map(hp.almxfl(modes, ELLS <= LMAX), NSIDE))
    found, expected = lensing("whole.fits"), lensing("filtered.fits")
    np.testing.assert_allclose(found.data, expected.data, rtol=1e-5)
    assert not found.fiducial.windows[0].weights[:, LMAX + 1 :].any()
    assert largest_pull(found) < 3
    assert "tracers.k" not in warnings_in(caplog)


def test_the_noise_of_a_map_leaks_in_from_beyond_lmax(modes, caplog):
    hp.write_map("map.fits", hp.alm2map(modes, NSIDE))
    analysis = lensing("map.fits")
    assert largest_pull(analysis) < 3
    assert "tracers.k" not in warnings_in(caplog)
    vectors = simulated_vectors(analysis.fiducial, 300) - analysis.fiducial.vector
    vectors /= np.sqrt(np.diag(analysis.covariance.matrix))
    assert np.abs(vectors.mean(axis=0)).max() < 0.2
    np.testing.assert_allclose(vectors.std(axis=0), 1, atol=0.15)
    assert largest_pull(lensing("map.fits", windows="namaster")) < 3
    _ = lensing("map.fits", covariance={"method": "inka", "non_gaussian": False}).covariance
    assert "the errors may be too small" in warnings_in(caplog)


def test_it_does_so_from_a_map_in_another_system(modes):
    hp.write_map("map.fits", hp.alm2map(modes, NSIDE), coord="G")
    hp.write_map("w.fits", hp.read_map("w.fits"), coord="G", overwrite=True)
    hp.write_map("other.fits", np.ones(12 * NSIDE**2), coord="C")
    other = {"type": "cmb_lensing", "mask": "other.fits", "map": "other.fits", "noise": 0}
    options = {"frame": "equatorial", "spectra": [["k", "k"]]}
    rotated = lensing("map.fits", others={"o": other}, **options)
    assert not rotated.survey.sky.is_on_geometry("k")
    np.testing.assert_allclose(rotated.data, lensing("map.fits").data, atol=1e-6)


def test_a_noise_that_does_not_describe_the_map_there_is_warned_of(modes, caplog):
    hp.write_map("map.fits", hp.alm2map(modes, NSIDE))
    np.savetxt("short.txt", SOARING[: LMAX + 1])
    assert largest_pull(lensing("map.fits", "short.txt")) > 30
    assert "a table that holds up to ℓ = 47" in warnings_in(caplog)
    np.savetxt("short.txt", SOARING[:LMAX])
    with pytest.raises(InputError, match="Extend it to 47, as far as the pixels go"):
        lensing("map.fits", "short.txt")


def test_degrading_folds_it_into_the_bands(modes, caplog):
    noise = 1e-4 * (1 + (np.arange(192) / 60) ** 8)
    np.savetxt("noise.txt", noise)
    hp.write_map("map.fits", hp.alm2map(drawn(noise), 64))
    assert largest_pull(lensing("map.fits")) > 5
    assert "Keep the map's own nside" in warnings_in(caplog)


def test_also_if_the_table_ends_with_the_degraded_pixels(modes, caplog):
    hp.write_map("map.fits", hp.alm2map(modes, 64))
    _ = lensing("map.fits", covariance={"method": "corrected"}).covariance
    assert "folds its noise on smaller scales" in warnings_in(caplog)


def test_degrading_smooths_the_signal(modes, caplog):
    def analysis(nside=NSIDE, **more):
        tracer = {"type": "cmb_lensing", "mask": "w.fits", "map": "map.fits", "noise": 0} | more
        options = {"lmax": 40, "bandpowers": {"edges": [3, 15, 31]}, "b_modes": False}
        method = {"method": "inka", "non_gaussian": False}
        return analysis_of(
            catalog_info(tracers={"k": tracer}, nside=nside, covariance=method, **options)
        )

    hp.write_map("map.fits", np.zeros(12 * 64**2))
    signal = analysis().fiducial.signal["k", "k"].ravel()
    hp.write_map("map.fits", hp.alm2map(drawn(signal), 64), overwrite=True)
    whole, smoothed = analysis(64), analysis(pixel_window=True)
    assert largest_pull(whole) < 3
    ratio = smoothed.fiducial.vector / whole.fiducial.vector
    np.testing.assert_allclose(smoothed.data / whole.data, ratio, rtol=0.03)
    assert "degraded" not in warnings_in(caplog)
    _ = analysis().covariance
    assert "is degraded from nside 64 to 16, which smooths its signal" in warnings_in(caplog)
