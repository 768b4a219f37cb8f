"""The integral constraint, against maps from which the mean is subtracted by hand."""

import json
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from catalog_cases import catalog_info, changed, tracers
from runs import G1, S1, analysis_of, warnings_in

from cobaya_pclcov.analysis.simulated import simulate
from cobaya_pclcov.common import InputError
from cobaya_pclcov.covariance import Estimator, Field, Sphere, Workspace
from cobaya_pclcov.simulations import GaussianSky

NSIDE = 8
OPTIONS = {"lmax": 15, "bandpowers": {"edges": [1, 6, 11, 16]}, "data": "fiducial"}
OPTIONS["covariance"] = {"method": "exact", "tolerance": 0, "non_gaussian": False}
NEARBY = {"nz": {"mean": 0.1, "sigma": 0.03}}


@pytest.fixture
def mask():
    """A cap of 7% of the sky, with 20 lenses in each pixel."""
    lon, lat = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    inside = hp.ang2vec(lon, lat, lonlat=True) @ hp.ang2vec(40, -30, lonlat=True) > 0.86
    hp.write_map("mask.fits", 1.0 * inside)
    hp.write_map("wide.fits", 1.0 * (lat < -10))
    places = np.repeat([lon[inside], lat[inside]], 20, axis=1)
    ra, dec = places + np.random.default_rng(0).uniform(-1, 1, places.shape)
    Table({"RA": ra, "DEC": dec, "W": np.ones(len(ra))}).write("lenses.fits")
    return 1.0 * inside


def lenses_and_shear(**options):
    given = {"s": S1 | {"mask": "wide.fits", "noise": 0}, "m": tracers("m")["m"] | NEARBY}
    return analysis_of(catalog_info(tracers=given, **OPTIONS | options))


def test_windows_noise_and_covariance_are_those_of_maps_without_their_mean(mask):
    analysis = lenses_and_shear(spectra=[["s", "m"], ["m", "m"]])
    noise = hp.nside2pixarea(NSIDE) / 20
    fields = {"s": Field(hp.read_map("wide.fits"), 2, noise=0), "m": Field(mask, noise=noise)}
    bands, spectra = analysis.survey.bands, analysis.selection.spectra
    sky = GaussianSky(Workspace(Sphere(NSIDE), fields, bands), analysis.fiducial.signal)
    plain = Estimator(Workspace(Sphere(NSIDE, lmax=15), fields, bands), spectra)

    def measured(maps):
        return plain(maps | {"m": maps["m"] - np.average(maps["m"][0], weights=mask)})

    vectors = np.array([measured(sky.draw(index)) for index in range(1000)])
    # With its mean goes some of the noise, which `plain` subtracts all the same.
    empty = {"s": np.zeros((2, len(mask))), "m": np.zeros(len(mask))}
    constant = plain(empty | {"m": np.ones(len(mask))}) - plain(empty)
    vectors += constant / (20 * mask.sum())
    sigma = np.sqrt(np.diag(analysis.covariance.matrix))
    assert np.abs((vectors.mean(axis=0) - analysis.fiducial.vector) / sigma).max() < 0.1
    np.testing.assert_allclose(vectors.std(axis=0), sigma, rtol=0.08)
    stored = simulate(analysis.fiducial, 150).vectors(spectra)
    assert np.abs((stored.mean(axis=0) - analysis.fiducial.vector) / sigma).max() < 0.25
    without = lenses_and_shear(spectra=[["s", "m"], ["m", "m"]], windows="namaster")
    assert ((without.fiducial.vector - analysis.fiducial.vector) / sigma)[6] > 0.4


def test_what_ignores_it_is_warned_of(mask, caplog):
    options = {"spectra": [["m", "m"]], "covariance": {"method": "inka", "non_gaussian": False}}
    _ = lenses_and_shear(**options).covariance
    assert "inka ignores that m is measured against its own mean" in warnings_in(caplog)
    _ = lenses_and_shear(**options, data="maps", windows="namaster").covariance
    assert "Use `windows: pixel`" in warnings_in(caplog)


def test_a_map_without_its_mean_is_warned_of_and_a_template_mends_it(mask, caplog):
    values = np.random.default_rng(0).normal(size=len(mask))
    hp.write_map("kept.fits", values)
    hp.write_map("removed.fits", values - np.average(values, weights=mask))
    hp.write_map("ones.fits", np.ones(len(mask)))

    def measured(file, **more):
        tracer = G1 | NEARBY | {"mask": "mask.fits", "map": file, "noise": 1e-4} | more
        analysis = analysis_of(catalog_info(tracers={"g": tracer}, **OPTIONS | {"data": "maps"}))
        _ = analysis.covariance
        return analysis.data

    measured("kept.fits")
    mended = [measured(file, templates="ones.fits") for file in ("kept.fits", "removed.fits")]
    np.testing.assert_allclose(*mended)
    assert "own mean" not in warnings_in(caplog)
    measured("removed.fits")
    assert "Give a map of ones among its `templates`" in warnings_in(caplog)


def test_a_set_of_an_earlier_estimator_serves_but_does_not_grow(mask, caplog):
    fiducial = lenses_and_shear(simulations={"folder": "set"}).fiducial
    simulate(fiducial, 2)
    manifest = json.loads(Path("set/manifest.json").read_text())
    manifest["setup"].popitem()
    Path("set/manifest.json").write_text(json.dumps(manifest))
    assert len(simulate(fiducial, 2).indices) == 2
    assert "treated the own mean of m otherwise" in warnings_in(caplog)
    with pytest.raises(InputError, match="cannot be extended"):
        simulate(fiducial, 3)


@pytest.mark.parametrize("subtracted", [False, True])
def test_a_mean_ellipticity_that_is_subtracted_is_warned_of(mask, subtracted, caplog):
    sources = Table.read("lenses.fits")
    sources["E1"], sources["E2"] = np.random.default_rng(0).normal(size=(2, len(sources)))
    sources.write("sources.fits")
    info = catalog_info(
        "s", lmax=15, bandpowers={"edges": [2, 7, 16]}, covariance=OPTIONS["covariance"]
    )
    _ = analysis_of(changed(info, "s", subtract_mean=subtracted)).covariance
    assert ("`catalog.subtract_mean: false`" in warnings_in(caplog)) == subtracted
