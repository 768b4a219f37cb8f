"""Each keyword of a map's header that changes a result is honoured or refused."""

from pathlib import Path

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from cases import sphere_mask
from runs import S1, S1_NOISE, survey_of, warnings_in

from cobaya_pclcov.covariance import InputError
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.io.maps.car import CarGrid
from cobaya_pclcov.io.maps.formats import read_maps
from cobaya_pclcov.io.maps.healpix import apparent_order

MASK = np.rint(10 * sphere_mask(16, 1))
NESTED, INSIDE = hp.reorder(MASK, r2n=True), np.flatnonzero(MASK)
SHEAR = S1 | S1_NOISE | {"bias": None}
FLAT_BANDS = {"bandpowers": {"lmin": 100, "width": 400}}
TILE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.1, "CDELT2": 0.1}
TILE |= {"CRVAL1": 30.0, "CRVAL2": 0.0, "CRPIX1": 10.5, "CRPIX2": 10.5}


def healpix(*columns, name="map.fits", primary=None, **cards):
    columns = [
        c if isinstance(c, fits.Column) else fits.Column(f"C{i}", "D", array=c)
        for i, c in enumerate(columns)
    ]
    header = {k: v for k, v in ({"ORDERING": "RING", "NSIDE": 16} | cards).items() if v is not None}
    table = fits.BinTableHDU.from_columns(columns, fits.Header(header))
    hdus = [fits.PrimaryHDU(header=fits.Header(primary or {})), table]
    fits.HDUList(hdus).writeto(name, overwrite=True)
    return name


def image(values, name="map.fits", **cards):
    fits.writeto(name, values, fits.Header(TILE | cards), overwrite=True)
    return name


def txpipe(**attributes):
    with h5py.File("maps.h5", "w") as file:
        for name, scale in (("other", 2), ("mask", 1)):
            file[f"maps/{name}/pixel"], file[f"maps/{name}/value"] = INSIDE, scale * MASK[INSIDE]
        file["maps/mask"].attrs.update(attributes)
        file["whole"] = MASK
    return "maps.h5"


def filled(value, kind=float):
    return np.where(MASK > 0, MASK, value).astype(kind)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda: healpix(fits.Column("W", "B", array=filled(255, "u1"), null=255)), {}),
        (
            lambda: healpix(
                fits.Column("W", "I", array=filled(65535, "u2"), bzero=32768, null=32767)
            ),
            {},
        ),
        (lambda: healpix(fits.Column("W", "E", array=filled(-9999.9)), BAD_DATA=-9999.9), {}),
        (lambda: healpix(NESTED, ORDERING=None, HPXNEST=True), {}),
        (lambda: healpix(NESTED, ORDERING=None, primary={"ORDERING": "NESTED"}), {}),
        (lambda: healpix(NESTED), {"ordering": "nested"}),
        (lambda: healpix(MASK[: INSIDE[-1] + 1], FIRSTPIX=0, LASTPIX=int(INSIDE[-1])), {}),
        (
            lambda: healpix(MASK[INSIDE], fits.Column("PIXEL", "J", array=INSIDE), NSIDE=None),
            {"nside": 16},
        ),
        (lambda: txpipe(nside=16, nest=False, pixelization="healpix"), {"column": "mask"}),
        (txpipe, {"column": "maps/mask", "nside": 16, "ordering": "ring"}),
        (txpipe, {"column": "whole"}),
    ],
)
def test_masks(write, options, caplog):
    np.testing.assert_allclose(survey_of({"file": write()} | options).sky.masks["g0"], MASK)
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (lambda: healpix(MASK, PIXTYPE="GLESP"), {}, "pixelization GLESP"),
        (lambda: healpix(MASK, ORDERING="NUNIQ"), {}, "ORDERING"),
        (lambda: healpix(MASK, NSIDE=32), {}, "no whole HEALPix map of nside 32"),
        (lambda: healpix(MASK, POLCCONV="mine"), {}, "POLCCONV"),
        (lambda: healpix(MASK), {"hdu": "MASK"}, "no extension MASK"),
        (txpipe, {}, "holds the maps mask, other, whole"),
        (txpipe, {"column": "mask"}, "nside: ..."),
        (txpipe, {"column": "mask", "nside": 16}, "pixel order"),
        (lambda: txpipe(pixelization="gnomonic"), {"column": "mask"}, "GNOMONIC"),
        (
            lambda: image(np.ones((9, 9, 1)), CTYPE1="STOKES", CTYPE3="RA---TAN"),
            {},
            "other axes than its first two",
        ),
    ],
)
def test_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        survey_of({"file": write()} | options)


def test_an_ordering_that_the_pixels_contradict(caplog):
    survey_of(healpix(NESTED))
    assert "ordering: nested" in warnings_in(caplog)
    survey_of(healpix(fits.Column("PIXEL", "J", array=INSIDE), MASK[INSIDE], ORDERING="NESTED"))
    assert "ordering: ring" in warnings_in(caplog)


def shear_of(mask, maps, **tracer):
    flat = FLAT_BANDS if fits.getheader(mask).get("CTYPE1") else {}
    survey = survey_of(mask, tracer=SHEAR | {"mask": mask, "map": maps} | tracer, **flat)
    found = survey.data_maps()["g0"].read()
    return found, survey.sky.pixels["g0"].as_given("g0", found)


@pytest.mark.parametrize(
    ("convention", "flips", "signs", "warns"),
    [
        ("COSMO", {}, (1, 1), False),
        ("COSMO", {"flip_e1": True}, (-1, 1), False),
        ("IAU", {}, (1, -1), False),
        ("IAU", {"flip_e1": False}, (1, -1), False),
        ("IAU", {"flip_e2": True}, (1, -1), False),
        ("IAU", {"flip_e1": True}, (-1, 1), False),
        ("IAU", {"flip_e2": False}, (1, 1), True),
    ],
)
def test_the_sign_of_u(convention, flips, signs, warns, caplog):
    found, _ = shear_of(
        healpix(MASK, name="w.fits"), healpix(MASK, MASK, POLCCONV=convention), **flips
    )
    np.testing.assert_array_equal(found, np.outer(signs, MASK))
    assert bool(warnings_in(caplog)) == warns


@pytest.mark.parametrize(
    ("cards", "signs"),
    [({}, (1, 1)), ({"POLCCONV": "COSMO"}, (-1, -1)), ({"CTYPE3": "STOKES"}, (-1, 1))],
)
def test_signs_on_the_flat_sky(cards, signs):
    found, _ = shear_of(image(np.ones((20, 20)), "w.fits"), image(np.ones((2, 20, 20)), **cards))
    np.testing.assert_allclose(found.mean(axis=(1, 2)), signs, rtol=1e-5)


@pytest.mark.parametrize("signs", [(-1, 1), (1, 1), (1, -1)])
@pytest.mark.parametrize("cards", [{"CRVAL2": -70.0, "CRPIX1": 40.0}, {"LONPOLE": 150.0}], ids=str)
def test_shear_along_the_skys_axes(cards, signs, caplog):
    """Galaxies that all point to the sky's east, as seen on the grid."""
    cards = cards | {"CDELT1": 0.1 * signs[0], "CDELT2": 0.1 * signs[1]}
    mask = image(np.ones((20, 20)), "w.fits", **cards)
    maps = image(given := np.array([np.ones((20, 20)), np.zeros((20, 20))]), **cards)
    wcs, (y, x) = WCS(fits.getheader(mask)), np.indices((20, 20))
    ra, dec = wcs.pixel_to_world_values(x, y)
    x_east, y_east = wcs.world_to_pixel_values(ra + 1e-5, dec)
    angle = np.arctan2(signs[1] * (y_east - y), signs[0] * (x_east - x))
    found, restored = shear_of(mask, maps, shear_axes="sky")
    np.testing.assert_allclose(found, [np.cos(2 * angle), np.sin(2 * angle)], atol=2e-3)
    np.testing.assert_allclose(restored, given, atol=1e-12)
    np.testing.assert_array_equal(shear_of(mask, maps, shear_axes="pixels")[0], given)
    assert not warnings_in(caplog)
    np.testing.assert_array_equal(shear_of(mask, maps)[0], given)
    assert "shear_axes" in warnings_in(caplog)


def test_images_in_extensions(caplog):
    mask, header = image(np.ones((20, 20)), "w.fits"), fits.Header(TILE)
    layers = [
        fits.ImageHDU(np.full((20, 20), 1.0 + i), header, name) for i, name in enumerate("TQU")
    ]
    fits.HDUList([fits.PrimaryHDU(), *layers]).writeto("tqu.fits")
    fits.HDUList([fits.PrimaryHDU(), *layers[1:]]).writeto("qu.fits")
    for maps in ("qu.fits", [{"file": "tqu.fits", "hdu": hdu} for hdu in ("q", 3)]):
        assert shear_of(mask, maps)[0].mean(axis=(1, 2)).tolist() == [2, 3]
    assert not warnings_in(caplog)
    survey_of("tqu.fits", **FLAT_BANDS)
    assert "T, Q, U; using the first" in warnings_in(caplog)


@pytest.mark.parametrize("kind", ["i2", "u2", "u1"])
def test_blank_pixels_of_an_image(kind):
    values = np.eye(20) * 99 + 1
    image(values.astype(kind), BLANK=100 - 32768 * (kind == "u2"))
    np.testing.assert_array_equal(survey_of("map.fits", **FLAT_BANDS).sky.masks["g0"], values == 1)


def test_old_equinoxes_and_unmarked_gaps(caplog):
    mask = image(np.ones((20, 20)), "w.fits")
    with pytest.raises(InputError, match="coordinate systems differ"):
        survey_of(mask, image(np.ones((20, 20)), EQUINOX=1950.0), **FLAT_BANDS)
    shear_of(mask, image(np.array([np.eye(20), -9999 * np.eye(20)])))
    assert "has the value -9999 inside the mask" in warnings_in(caplog)


@pytest.mark.parametrize(("nside", "cut"), [(16, 5), (64, 10)])
def test_a_cut_in_latitude_is_not_taken_for_nested(nside, cut):
    latitude = np.abs(hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)[1])
    holed = 1.0 * (latitude > cut)
    holed[hp.query_disc(nside, (0.6, 0, 0.8), 0.03)] = 0
    for mask in (1.0 * (latitude > cut), 1.0 * (latitude < cut), holed):
        inside = np.flatnonzero(mask)
        assert apparent_order(mask, None, nside) != "NEST"
        assert apparent_order(mask[inside], inside, nside) != "NEST"
        assert apparent_order(hp.reorder(mask, r2n=True), None, nside) == "NEST"


@pytest.mark.parametrize("kind", ["soft", "external", "virtual"])
def test_a_map_behind_a_link(kind):
    """Its order is stated above the map, not above the link."""
    with h5py.File("data.h5", "w") as data, h5py.File("top.h5", "w") as top:
        for file in (data, top):
            file["deep/values"] = NESTED
            file["deep"].attrs["nest"] = True
        if kind == "virtual":
            layout = h5py.VirtualLayout(MASK.shape, "f8")
            layout[:] = h5py.VirtualSource(data["deep/values"])
            top.create_virtual_dataset("mask", layout).attrs["nest"] = True
        elif kind == "soft":
            top["mask"] = h5py.SoftLink("/deep/values")
        else:
            top["mask"] = h5py.ExternalLink("data.h5", "/deep/values")
    source = Source("mask", Path("top.h5"), column="mask")
    np.testing.assert_array_equal(read_maps(source)[0].average(16), MASK)
    if kind != "soft":
        Path("data.h5").unlink()
        with pytest.raises(InputError, match=r"data\.h5"):
            read_maps(source)


@pytest.mark.parametrize("crpix1", [230.5, -149.5, -199.5])
def test_a_car_cut_out_across_the_seam(crpix1):
    def read(crval1, crpix1):
        cards = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CDELT1": -1.0, "CDELT2": 1.0}
        name = image(np.ones((60, 100)), **cards, CRVAL1=crval1, CRPIX1=crpix1, CRPIX2=50.5)
        return read_maps(Source("mask", Path(name)))[0]

    across, within = read(0.5, crpix1), read(180.5, crpix1 - 180 * np.sign(crpix1))
    assert across.shares_grid_with(across)
    assert across.shares_grid_with(within)
    assert within.shares_grid_with(across)
    assert not across.shares_grid_with(read(0.5, crpix1 + 0.1))
    assert CarGrid.of(across).first[0] % 360 == pytest.approx(CarGrid.of(within).first[0] % 360)
