"""Catalogues as they are saved, their options, and what is wrong with them."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from catalog_cases import PLACES, bandpowers, catalog_info, changed, scattered, tracers, write_all
from runs import LIKELIHOOD, analysis_of, warnings_in

from cobaya_pclcov.common import InputError
from cobaya_pclcov.covariance.spill import OnDisk
from cobaya_pclcov.io.catalogs import columns as catalogs
from cobaya_pclcov.io.catalogs import text as text_catalogs
from cobaya_pclcov.survey.catalogs import kept_rows, reading

SOURCES = scattered(500, 1)


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(catalogs, "ROWS", 130)
    monkeypatch.setattr(text_catalogs, "_BLOCK", 9000)
    SOURCES.write("sources.fits")


def assert_same(found, expected=None):
    expected = bandpowers() if expected is None else expected
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def text(separator, header=True):
    rows = [SOURCES.colnames] * header + [[repr(float(x)) for x in row] for row in SOURCES]
    return "".join(separator.join(row) + "\n" for row in rows)


def write_hdf5(name):
    with h5py.File(name, "w") as file:
        for column in SOURCES.colnames:
            file[f"shear/{column.lower()}"] = SOURCES[column]
        file["stars/ra"] = np.zeros(3)


def write_fits(name):
    """After a table about the file, with scaled integers, a vector and words."""
    weights = fits.Column("W", "J", array=np.rint(SOURCES["W"] * 1e8))
    more = [fits.Column("FLUX", "3E", array=np.ones((500, 3))), fits.Column("ID", "3A"), weights]
    hdu = fits.BinTableHDU.from_columns(
        more + list(fits.table_to_hdu(SOURCES["RA", "DEC", "E1", "E2"]).columns)
    )
    about = fits.table_to_hdu(Table({"CARDS": ["x"]}))
    fits.HDUList([fits.PrimaryHDU(), about, hdu]).writeto(name)
    fits.setval(name, "TSCAL3", value=1e-8, ext=2)


def write_parts(name):
    for part in range(2):
        SOURCES[part::2].write(f"{name}{part}", format="fits")


def write_bytes(content):
    return lambda name: Path(name).write_bytes(content)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (write_fits, {}),
        (lambda name: Path(name).write_bytes(gzip.compress(Path("sources.fits").read_bytes())), {}),
        (write_parts, {"file": "saved?"}),
        (write_hdf5, {"hdu": "shear"}),
        (write_hdf5, {"ra": "shear/ra"}),
        (lambda name: SOURCES.write(name, format="hdf5", path="data"), {}),
        (lambda name: SOURCES.to_pandas().to_parquet(name, row_group_size=200), {}),
        (lambda name: np.save(name, SOURCES.as_array()), {"file": "saved.npy"}),
        (write_bytes(text(",").encode("utf-8-sig")), {}),
        (write_bytes(gzip.compress(("Sources\n# " + text(" ")).encode())), {}),
        (write_bytes(text(";").replace(".", ",").replace("\n", "\r\n").encode("utf-16")), {}),
        (write_bytes(text("\t").replace("-", "\u2212").encode()), {}),
        (
            write_bytes(text(" ", False).encode()),
            {"ra": 0, "dec": 1, "weight": 2, "e1": 3, "e2": 4},
        ),
    ],
    ids=lambda _: "",
)
def test_any_format_gives_the_same_bandpowers(write, options):
    write("saved")
    assert_same(bandpowers(**{"file": "saved"} | options))


@pytest.mark.parametrize("suffix", ["fits", "csv", "hdf5", "parquet"])
def test_select_by_value_word_flag_and_range(suffix):
    others = scattered(300, 2)
    others["E1"][::7] = np.nan
    both = vstack([others, SOURCES])
    kept = np.arange(800) >= 300
    both["BIN"], both["FIELD"], both["GOOD"] = 1 + kept, np.where(kept, "W2", "W1"), kept
    both["ZB"] = np.where(kept, 0.25, 0.75).astype("f4")
    if suffix == "parquet":
        both.to_pandas().to_parquet("both.parquet")
    else:
        both.write(f"both.{suffix}", **{"path": "t"} if suffix == "hdf5" else {})
    for select in (
        {"BIN": 2},
        {"field": "W2"},
        {"GOOD": True},
        {"ZB": [0.25, 0.75], "BIN": {"min": 1}},
    ):
        assert_same(bandpowers(file=f"both.{suffix}", select=select))


def test_the_mean_the_response_the_signs_and_radians():
    table, weights = SOURCES.copy(), SOURCES["W"]
    for column in ("E1", "E2"):
        table[column] -= np.average(table[column], weights=weights)
    table.write("centred.fits")
    table["R"] = np.random.default_rng(0).uniform(0.5, 0.9, 500)
    table["E1"] = -np.average(table["R"], weights=weights) * table["E1"] + 0.02
    table["E2"] = 0.8 * table["E2"] - 0.01
    table["RA"], table["DEC"] = np.radians(table["RA"] - 360), np.radians(table["DEC"])
    table.write("raw.fits")
    options = {"subtract_mean": True, "response": ["R", 0.8], "angles": "radians"}
    info = changed(catalog_info("s"), "s", file="raw.fits", **options)
    info["likelihood"][LIKELIHOOD]["tracers"]["s"]["flip_e1"] = True
    assert_same(analysis_of(info).data, bandpowers(file="centred.fits"))


def test_the_nz_is_the_weighted_histogram_of_a_column(caplog):
    given = tracers("s")
    given["s"]["nz"] = {"column": "z"}
    nz = analysis_of(catalog_info(tracers=given)).survey.tracers["s"].nz
    assert nz.mean == pytest.approx(np.average(SOURCES["Z"], weights=SOURCES["W"]), abs=1e-3)
    analysis_of(changed(catalog_info(tracers=given), "s", select={"z": [0.7, 1.1]}))
    assert "the true n(z) is wider" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (
            {},
            {"e1": "g1"},
            "no column 'g1', which e1 names.* Its columns are RA, DEC, W, E1, E2, Z",
        ),
        ({"E2": np.nan}, {}, "nan in row 301 of the column E2, which is not finite"),
        ({"W": -1}, {}, "-1 in row 301 of the column W, which is a negative weight"),
        ({"E1": -99}, {}, "is no ellipticity"),
        ({}, {"ra": "DEC", "dec": "RA"}, "perhaps ra and dec are swapped"),
        ({}, {"ra": "W", "dec": "E1"}, "look like radians"),
        ({}, {"select": {"Z": [3, 4]}}, "no rows that `select` keeps.* Its Z has values such as"),
        ({}, {"select": {"Z": [1, 0]}}, r"select.Z: expected a value or a range"),
        ({}, {"select": {"Z": "high"}}, "Z holds numbers"),
        ({}, {"response": 0.01}, "response: it is 0.01"),
        ({}, {"e2": None}, "catalog.e2: this option is missing"),
        ({}, {"wieght": "W"}, "Did you mean 'weight'"),
    ],
)
def test_bad_catalogues(columns, options, message):
    table = SOURCES.copy()
    for column, value in columns.items():
        table[column][300] = value
    table.write("bad.fits")
    with pytest.raises(InputError, match=message):
        bandpowers(file="bad.fits", **options)


@pytest.mark.filterwarnings("ignore:File may have been truncated")
def test_damaged_files():
    Path("cut.fits").write_bytes(Path("sources.fits").read_bytes()[:-8000])
    Path("ragged.txt").write_text(text(" ") + "1 2 3\n")
    for name, message in (
        ("cut.fits", "ends before its 500"),
        ("ragged.txt", "not 6, in line 502"),
    ):
        with pytest.raises(InputError, match=message):
            bandpowers(file=name)


@pytest.mark.parametrize(
    ("tracer", "options", "message"),
    [
        ({}, {"lmax": None}, "lmax: it is missing"),
        ({"randoms": None}, {}, "a density catalogue needs them, or a `mask`"),
        ({"mask": {"survey": "lsst"}}, {}, "mask: the randoms take its place"),
        ({"randoms": None, "mask": {"survey": "hsc"}}, {}, "is a flat image"),
        ({"randoms": {"file": "lenses.fits", "weight": "W", **PLACES}}, {}, "are its galaxies"),
        ({"type": "cmb_lensing", "nz": None, "bias": None}, {}, "catalog: a tracer of type"),
    ],
)
def test_what_is_refused(tracer, options, message):
    Path("sources.fits").unlink()
    write_all(500)
    given = {"g": tracers("g")["g"] | tracer} | tracers("s")
    with pytest.raises(InputError, match=message):
        analysis_of(catalog_info(tracers=given, **options))


def test_what_is_warned_of(caplog):
    Path("sources.fits").unlink()
    _, lenses, _ = write_all()
    lenses[lenses["DEC"] < -20].write("lenses.fits", overwrite=True)
    given = tracers("s", "g", "m") | {"t": tracers("s")["s"] | {"noise": 0, "pixel_window": True}}
    given["m"]["mask"] = {"survey": "lsst"}
    analysis_of(catalog_info(tracers=given, nside=16))
    for message in (
        "of the randoms lie in parts of the sky that have none of the others",
        "of its weight lies outside the mask",
        "tracers.t.noise has no effect",
        "tracers.t.pixel_window has no effect",
    ):
        assert message in warnings_in(caplog)


@pytest.mark.parametrize("room", ["ample", "little", "a quota"])
def test_rows_are_decoded_once_if_there_is_room_to_keep_them(room, monkeypatch):
    expected, passes, selected = bandpowers(), [], reading.selected_rows

    def counted(*arguments):
        passes.append(arguments[-1])
        return selected(*arguments)

    class Limited(OnDisk):
        def append(self, values):
            if 0 < len(values) < 130:  # the last chunk
                raise InputError("full")
            super().append(values)

    monkeypatch.setenv("PCLCOV_CACHE", "empty")
    monkeypatch.setattr(reading, "selected_rows", counted)
    monkeypatch.setattr(kept_rows, "_IN_MEMORY", 200)
    monkeypatch.setattr(kept_rows, "has_ample_room", lambda: room != "little")
    monkeypatch.setattr(kept_rows, "OnDisk", Limited if room == "a quota" else OnDisk)
    np.testing.assert_array_equal(bandpowers(), expected)
    assert len(passes) == 1 if room == "ample" else len(passes) > 2
