"""Masks and maps as people save them."""

import gzip
from pathlib import Path

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from cases import flat_mask, sphere_mask
from runs import survey_of, warnings_in

from cobaya_pclcov.covariance import InputError

MASK = np.rint(10 * sphere_mask(16, 1))
NESTED = hp.reorder(MASK, r2n=True)


def outside(value, mask=MASK):
    return np.where(mask > 0, mask, value)


def write_healsparse(name):
    sparse = healsparse.HealSparseMap.make_empty(4, 64, np.float32)
    fine = hp.ud_grade(NESTED, 64, order_in="NEST")
    sparse[np.flatnonzero(fine)] = fine[fine > 0].astype(np.float32)
    sparse.write(name)


def write_npy(name, values):
    with open(name, "wb") as file:
        np.save(file, values)


def write_zipped(name):
    hp.write_map("plain.fits", MASK)
    Path(name).write_bytes(gzip.compress(Path("plain.fits").read_bytes()))


@pytest.mark.parametrize(
    ("write", "extra"),
    [
        (lambda name: hp.write_map(name, NESTED, nest=True, dtype=np.float32), {}),
        (lambda name: hp.write_map(name, outside(hp.UNSEEN), dtype=np.float32), {}),
        (lambda name: hp.write_map(name, outside(np.nan), fits_IDL=False), {}),
        (lambda name: hp.write_map(name, outside(hp.UNSEEN), partial=True), {}),
        (lambda name: hp.write_map(name, outside(hp.UNSEEN, NESTED), partial=True, nest=True), {}),
        (lambda name: hp.write_map(name, MASK.astype(np.int16)), {}),
        (lambda name: hp.write_map(name, MASK.astype(np.uint8)), {}),
        (lambda name: hp.write_map(name, hp.ud_grade(MASK, 64)), {}),
        (lambda name: hp.write_map(name, [-MASK, MASK], column_names=["A", "W"]), {"column": "w"}),
        (lambda name: hp.write_map(name, [-MASK, MASK]), {"column": 1}),
        (lambda name: write_npy(name, MASK.astype(">f4")), {}),
        (lambda name: write_npy(name, NESTED), {"ordering": "nested"}),
        (write_zipped, {}),
        (write_healsparse, {}),
    ],
)
def test_masks_however_saved(write, extra):
    write("mask.fits")
    np.testing.assert_allclose(
        survey_of({"file": "mask.fits"} | extra, nside=16).sky.masks["g0"], MASK
    )


def test_masks_of_different_nside_meet_at_the_lowest(caplog):
    fine = np.random.default_rng(0).random(12 * 32**2)
    hp.write_map("fine.fits", fine)
    hp.write_map("coarse.fits", MASK)
    np.testing.assert_allclose(
        survey_of("fine.fits", "coarse.fits").sky.masks["g0"], hp.ud_grade(fine, 16)
    )
    assert "using the lowest" in warnings_in(caplog)
    np.testing.assert_allclose(
        survey_of("coarse.fits", nside=32).sky.masks["g0"], hp.ud_grade(MASK, 32)
    )


def test_maps_and_variances_degrade_with_the_mask_as_weight():
    mask, values = sphere_mask(32, 0), np.random.default_rng(0).random(12 * 32**2)
    hp.write_map("mask.fits", mask)
    hp.write_map("map.fits", hp.reorder(np.where(mask > 0, values, np.nan), r2n=True), nest=True)
    tracer = {"map": "map.fits", "noise_variance": "map.fits", "number_density": None}
    survey = survey_of("mask.fits", tracer=tracer, nside=16)
    field, found = (
        survey.workspace.fields["g0"],
        survey.data_maps()["g0"].read(),
    )
    np.testing.assert_allclose(found[0] * field.mask, hp.ud_grade(mask * values, 16))
    np.testing.assert_allclose(
        field.noise_variance * field.mask**2, hp.ud_grade(mask**2 * values, 16) / 4
    )


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda name: hp.write_map(name, MASK - 1), "negative weights"),
        (lambda name: hp.write_map(name, 0 * MASK), "is empty"),
        (lambda name: hp.write_map(name, outside(np.inf)), "infinite weights"),
        (lambda name: hp.write_map(name, MASK, coord="G"), "coordinate systems differ"),
        (lambda name: write_npy(name, NESTED), "may be NESTED"),
        (lambda name: write_npy(name, MASK[:-1]), "no whole HEALPix map"),
        (lambda name: Path(name).write_text("SIMPLE but cut short"), "cannot be read"),
        (lambda name: Path(name).write_text("1 2 3"), "neither FITS nor .npy"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_bad_masks(write, message):
    write("mask.fits")
    with pytest.raises(InputError, match=message):
        survey_of("mask.fits", {"survey": "lsst"})


def test_a_map_that_is_not_finite_inside_the_mask():
    np.save("mask.npy", MASK)
    np.save("map.npy", np.where(np.arange(len(MASK)) < 3, hp.UNSEEN, MASK))
    survey = survey_of("mask.npy", tracer={"map": "map.npy"})
    with pytest.raises(InputError, match=r"tracers\.g0\.map.*in 3 pixels inside the mask"):
        survey.data_maps()["g0"].read()


def write_image(name, shape=(31, 40), **changes):
    header = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.1, "CDELT2": 0.05}
    header |= {"CRVAL1": 30.0, "CRVAL2": 0.0, "CRPIX1": 20.5, "CRPIX2": 16.0} | changes
    fits.writeto(
        name, flat_mask(shape, 0), fits.Header({k: v for k, v in header.items() if v is not None})
    )
    return name


FLAT_BANDS = {"bandpowers": {"lmin": 100, "width": 400}}


@pytest.mark.parametrize(
    ("changes", "degrees"),
    [
        ({}, (0.05, -0.1)),
        ({"CDELT1": 0.1, "CDELT2": -0.05}, (-0.05, 0.1)),
        ({"CDELT1": None, "CDELT2": None, "CD1_1": -0.1, "CD2_2": 0.05}, (0.05, -0.1)),
        ({"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRPIX2": 16 - 60 / 0.05}, (0.05, -0.05)),
    ],
)
def test_flat_pixels_come_from_the_wcs(changes, degrees):
    geometry = survey_of(write_image("mask.fits", **changes), **FLAT_BANDS).geometry
    np.testing.assert_allclose(np.degrees(geometry.pixel_size), degrees, rtol=1e-6)


def test_flat_faults(caplog):
    write_image("mask.fits")
    for other, message in [
        (write_image("shifted.fits", CRVAL1=31.0), "different grids"),
        (write_image("larger.fits", (32, 40)), "different grids"),
    ]:
        with pytest.raises(InputError, match=message):
            survey_of("mask.fits", other, **FLAT_BANDS)
    with pytest.raises(InputError, match="rotated"):
        survey_of(write_image("turned.fits", CROTA2=20.0), **FLAT_BANDS)
    with pytest.raises(InputError, match="no WCS"):
        survey_of(write_image("bare.fits", CTYPE1=None, CTYPE2=None), **FLAT_BANDS)
    assert not warnings_in(caplog)
    survey_of(write_image("wide.fits", CDELT1=-1.0), bandpowers={"lmin": 20, "width": 70})
    assert "too wide for the flat-sky approximation" in warnings_in(caplog)


def test_one_file_under_two_orderings_gives_two_masks():
    np.save("mask.npy", NESTED)
    masks = survey_of(*({"file": "mask.npy", "ordering": o} for o in ("nested", "ring"))).sky.masks
    np.testing.assert_array_equal([masks["g0"], masks["g1"]], [MASK, NESTED])
