"""What is assumed of files that state no coordinate system, and what is said about it."""

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from catalog_cases import mask, scattered, tracers
from runs import survey_of, warnings_in

from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.io.maps.formats import read_maps
from cobaya_pclcov.io.maps.harmonics import Harmonics
from cobaya_pclcov.io.maps.images import FlatMap
from cobaya_pclcov.io.maps.systems import read_system
from cobaya_pclcov.survey.unused import unused_options

KAPPA = {"type": "cmb_lensing", "mask": "C.fits", "map": "C.fits", "noise": 1e-7}


@pytest.fixture(autouse=True)
def _files():
    for name, system in (("C", "C"), ("G", "G"), ("bare", None)):
        hp.write_map(f"{name}.fits", mask(), coord=system, dtype=float)
    hp.write_alm("alm.fits", np.ones(hp.Alm.getsize(47), complex))


def survey(given, **options):
    return survey_of(tracers=given, **{"data": "maps", "lmax": 40} | options)


def test_headers_alone_say_what_the_whole_files_do(tmp_path):
    header = fits.Header({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"})
    fits.writeto("image.fits", np.ones((8, 8)), header)
    fits.writeto("plain.fits", np.ones((8, 8)))
    fits.writeto("row.fits.gz", mask(), fits.Header({"COORDSYS": "E"}))
    for name, values in (("alm", np.ones(10, complex)), ("map", mask()), ("image", np.eye(8))):
        np.save(name, values)
    with h5py.File("maps.h5", "w") as file:
        file.attrs["coordsys"], file["maps/a"], file["maps/b"] = np.bytes_("G"), mask(), mask()
        file["maps/b"].attrs["COORDSYS"] = "C"
    sources = [Source("map", path) for path in tmp_path.iterdir() if path.suffix != ".h5"]
    sources += [Source("map", tmp_path / "maps.h5", column) for column in ("a", "b", 1)]
    for source in [*sources, Source("map", tmp_path / "G.fits", frame="ecliptic")]:
        (stored,), system = read_maps(source), read_system(source)
        assert system.stated == stored.frame
        assert system.is_image == isinstance(stored, FlatMap)
        assert system.is_harmonic == isinstance(stored, Harmonics)


@pytest.mark.parametrize("frame", [None, "equatorial"])
@pytest.mark.parametrize(
    ("key", "file"),
    [
        ("mask", "bare.fits"),
        ("map", "bare.fits"),
        ("map", "alm.fits"),
        ("templates", "bare.fits"),
        ("noise_variance", "bare.fits"),
    ],
)
def test_a_silent_file_is_named_until_it_is_given_a_system(key, file, frame, caplog):
    kappa = KAPPA | {"noise": None} if key == "noise_variance" else KAPPA
    survey({"k": kappa | {key: {"file": file, "frame": "equatorial"}}}, frame=frame)
    assert not warnings_in(caplog)
    found = survey({"k": kappa | {key: file}}, frame=frame)
    expected = f"k.{key} does not state its coordinate system, and is taken as equatorial"
    assert expected in warnings_in(caplog)
    assert "frame" not in dict(unused_options(found))


def test_no_warning_without_doubt(caplog):
    bare = KAPPA | {"mask": "bare.fits", "map": "alm.fits"}
    survey({"k": bare})
    survey({"k": KAPPA | {"map": "bare.fits"}}, data="fiducial")
    survey({"k": KAPPA, "idle": KAPPA | {"map": "G.fits"}}, spectra=[["k", "k"]])
    scattered(1000, 2).write("lenses.fits")
    survey({"m": tracers("m")["m"] | {"mask": "bare.fits"}})
    assert not warnings_in(caplog)
    survey({"k": bare}, frame="galactic")
    assert "is taken as galactic. The same holds for tracers.k.map." in warnings_in(caplog)


def test_systems_are_settled_before_any_map_is_read():
    bare = KAPPA | {"mask": "bare.fits", "map": "G.fits"}
    assert survey({"k": bare}).sky.pixels["k"].frame == "galactic"
    with pytest.raises(InputError, match=r"k\.map is galactic and tracers\.k\.templates is equ"):
        survey({"k": bare | {"templates": "C.fits"}})
    idle = {"data": "fiducial", "covariance": {"method": "inka"}}
    found = survey({"k": KAPPA | {"templates": "G.fits"}}, **idle)
    with pytest.raises(InputError, match="coordinate systems differ"):
        found.templates()["k"][0].read()


def test_the_advice_on_columns_of_unknown_names(caplog):
    lenses = scattered(1000, 2)
    lenses.rename_columns(["RA", "DEC"], ["X", "Y"])
    lenses.write("lenses.fits")
    given = tracers("m")
    given["m"]["mask"] = "G.fits"
    given["m"]["catalog"] |= {"ra": "X", "dec": "Y"}
    with pytest.raises(InputError, match=r"Give theirs as tracers\.m\.catalog\.frame"):
        survey(given)
    given["m"]["catalog"]["frame"] = "galactic"
    points = survey(given).sky.catalogs["m"].points
    assert points.cells.total((1, 0)) == pytest.approx(lenses["W"].sum())
    assert not warnings_in(caplog)
    del given["m"]["catalog"]["frame"]
    survey(given, frame="galactic")
    assert "m.catalog does not state its coordinate system" in warnings_in(caplog)
