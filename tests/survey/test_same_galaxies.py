"""A catalogue's rows, its footprint and its n(z) describe the same galaxies."""

import shutil

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table, vstack
from catalog_cases import PLACES, mask, scattered, tracers
from runs import survey_of, warnings_in

from cobaya_pclcov.covariance.off_grid.cells import Cells
from cobaya_pclcov.survey.catalogs import repeats
from cobaya_pclcov.survey.catalogs.coverage import share_without_galaxies, share_without_randoms
from cobaya_pclcov.survey.catalogs.repeats import PlaceSample

NSIDE = 32
ANGLES = np.transpose(hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2)))
BAND = (np.abs(ANGLES[:, 0] - 1.4) < 0.5) * (ANGLES[:, 1] < 3) * (2 + np.cos(9 * ANGLES[:, 1]))
ROUNDINGS = {
    "none": lambda places: places,
    "single": lambda places: places.astype("f4").astype(float),
    "4 decimals": lambda places: places.round(4),
    "2 decimals": lambda places: places.round(2),
    "1 decimal": lambda places: places.round(1),
    "sexagesimal": lambda places: np.round(places * [[240], [3600]]) / [[240], [3600]],
    "pixels": lambda x: np.array(hp.pix2ang(4096, hp.ang2pix(4096, *x, lonlat=True), lonlat=True)),
}


def survey(given, **options):
    return survey_of(tracers=given, data="maps", lmax=40, **options)


def patch(count, seed=0):
    return np.random.default_rng(seed).uniform([300, 50], [303, 52], (count, 2)).T


def cells(density, count, seed):
    rng = np.random.default_rng(seed)
    pixels = np.repeat(np.arange(len(density)), rng.poisson(count * density / density.sum()))
    weights = rng.lognormal(0, 0.4, len(pixels))
    return Cells.of([(ANGLES[pixels], weights, weights**2)], NSIDE)


def clustered(sigma):
    modes = np.random.default_rng(0).normal(size=2 * hp.Alm.getsize(64)).view(complex)
    values = hp.alm2map(hp.almxfl(modes, (5.0 + np.arange(65)) ** -0.7), NSIDE)
    return np.exp(sigma * values / values.std())


@pytest.mark.parametrize("frame", ["equatorial", "galactic"])
def test_the_nz_is_that_of_the_rows_in_the_mask(frame):
    lenses = scattered(3000, 2)
    lon, lat = hp.Rotator(coord="CG" if frame == "galactic" else "CC")(
        lenses["RA"], lenses["DEC"], lonlat=True
    )
    south = 1.0 * (np.arange(3072) > 2200)
    kept = south[hp.ang2pix(16, lon, lat, lonlat=True)] > 0
    lenses["Z"][kept] += 0.4
    lenses.write("lenses.fits")
    np.save("mask.npy", south)
    given = tracers("m")
    given["m"] |= {"nz": {"column": "Z"}, "mask": {"file": "mask.npy", "frame": frame}}
    found = survey(given, frame="equatorial").tracers["m"].nz.mean
    assert found == pytest.approx(np.average(lenses["Z"], weights=lenses["W"] * kept), abs=1e-3)


def test_the_nz_of_shear_follows_the_response():
    sources = scattered(1000, 1)
    sources["R"] = 1.6 - sources["Z"]
    sources.write("sources.fits")
    given = tracers("s")
    given["s"]["nz"] = {"column": "Z"}
    given["s"]["catalog"]["response"] = "R"
    expected = np.average(sources["Z"], weights=sources["W"] * sources["R"])
    assert survey(given).tracers["s"].nz.mean == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("count", [200, 3000, 50000])
@pytest.mark.parametrize("sigma", [0, 0.5, 1.5])
def test_voids_and_sparse_samples_are_no_gaps(count, sigma):
    galaxies = cells(BAND * clustered(sigma), count, 1)
    assert not share_without_galaxies(galaxies, BAND)
    for randoms in (cells(BAND, count, 2), cells(BAND, 4 * count, 3)):
        assert not share_without_galaxies(galaxies, randoms)
        assert not share_without_randoms(galaxies, randoms)


@pytest.mark.parametrize(("count", "radius"), [(1000, 0.6), (60000, 0.08)])
def test_gaps_are_found(count, radius):
    holed = BAND * (hp.rotator.angdist([1.4, 1.5], ANGLES.T) > radius)
    share, contrast = 1 - holed.sum() / BAND.sum(), clustered(0.2)
    galaxies = cells(holed * contrast, count, 1)
    for found in (
        share_without_galaxies(galaxies, BAND),
        share_without_galaxies(galaxies, cells(BAND, 3 * count, 2)),
        share_without_randoms(cells(BAND * contrast, count, 1), cells(holed, 3 * count, 2)),
    ):
        assert 0.5 * share < found < 1.3 * share


def test_a_mask_without_galaxies_is_warned_of(caplog):
    lenses = scattered(3000, 2)
    hp.write_map("mask.fits", mask(), dtype=float)
    lenses.write("lenses.fits")
    survey(tracers("m"))
    assert not warnings_in(caplog)
    lenses[lenses["DEC"] < -10].write("lenses.fits", overwrite=True)
    survey(tracers("m"))
    assert "of its mask lies in parts of the sky that have no galaxies" in warnings_in(caplog)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounded_places_are_not_repeats(rounding):
    one, other = (PlaceSample().adding(ROUNDINGS[rounding](patch(20000, seed))) for seed in (0, 1))
    assert not one.repeated()
    assert not one.shared_with(other)


@pytest.mark.parametrize("rounding", ["none", "single", "4 decimals"])
def test_repeats_are_counted_in_a_bounded_sample(rounding, monkeypatch):
    monkeypatch.setattr(repeats, "_MOST", 8000)
    places = ROUNDINGS[rounding](patch(40000))
    sample = PlaceSample().adding(places).adding(places[:, :4000])
    assert 3000 < sample.places.shape[1] <= 8000
    assert sample.repeated() == pytest.approx(8000 / 44000, rel=0.15)
    one, other = (PlaceSample().adding(part) for part in (places[:, :32000], places[:, 24000:]))
    assert one.shared_with(other) == pytest.approx(8000 / np.sqrt(32000 * 16000), rel=0.15)


def test_places_that_are_measured_twice():
    places = patch(20000)
    again = places[:, :2000] + np.random.default_rng(1).normal(size=(2, 2000)) * 0.05 / 3600
    assert PlaceSample().adding(places).adding(again).repeated() == pytest.approx(2 / 11, rel=0.15)


def test_repeated_rows_are_warned_of(caplog):
    sources, randoms = scattered(2000, 1), scattered(4000, 3)
    sources[:1100].write("tile1.fits")
    sources[1000:].write("tile2.fits")
    scattered(2000, 2).write("lenses.fits")
    shutil.copy("lenses.fits", "lenses_old.fits")
    vstack([randoms, randoms]).write("randoms.fits")
    Table(sources[500:1500]).write("sources.fits")
    given = tracers("s", "g") | {"t": tracers("s")["s"]}
    given["s"]["catalog"]["file"] = "tile*.fits"
    given["g"]["catalog"] = {"file": "lenses*.fits", **PLACES}
    survey(given)
    for message in (
        "tracers.s.catalog: rows are listed twice",
        "adds about 9.52% to their noise",
        "tracers.g.randoms: rows are listed twice",
        "lenses_old.fits' is a copy of",
    ):
        assert message in warnings_in(caplog)
    assert "tracers.t.catalog" not in warnings_in(caplog)
