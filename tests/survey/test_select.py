"""`select` compares exactly, in any format, and marks of missing values are not measurements."""

import numpy as np
import pytest
from astropy.table import Table
from catalog_rows import options_of, rows_of

from cobaya_pclcov.common import InputError, digest
from cobaya_pclcov.io.catalogs import columns
from cobaya_pclcov.options.catalogs import Range
from cobaya_pclcov.survey.catalogs.sentinels import extreme_mark

N = 300
RNG = np.random.default_rng(0)
THIRD = np.arange(N) % 3
SOUND = {"RA": np.linspace(10, 40, N), "DEC": RNG.uniform(-9, 9, N), "W": RNG.uniform(1, 2, N)}
SOUND |= {"E1": RNG.normal(0, 0.28, N), "R": RNG.normal(0.7, 9, N), "Z": RNG.uniform(0, 1, N)}
SOUND |= {"MAG": RNG.uniform(18, 25, N), "ZB": RNG.uniform(0, 1, N)}
USES = {"weight": "W", "e1": "E1", "more": {"response.0": "R", "nz.column": "Z"}}


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(columns, "ROWS", 130)


def write(name="c.fits", **more):
    table = Table(SOUND | more)
    if name.endswith("parquet"):
        table.to_pandas().to_parquet(name)
    elif name.endswith("csv"):
        table.to_pandas().to_csv(name)
    elif name.endswith("npy"):
        np.save(name, table.as_array())
    else:
        table.write(name, overwrite=True, **{"path": "t"} if name.endswith("hdf5") else {})
    return name


@pytest.mark.parametrize("suffix", ["fits", "csv"])
def test_a_listed_value_that_no_row_has(suffix, caplog):
    late = np.arange(N) // 100
    more = {"FIELD": np.array(["W1", "07", "W3"])[late], "F4": np.array([0.1, 2, 3], "f4")[late]}
    file = write(f"c.{suffix}", **more)
    rows_of(file, select={"FIELD": {"in": ["W1", 7, "W3"]}, "F4": {"in": [0.1, 3]}})
    assert not caplog.text
    rows_of(file, select={"FIELD": {"in": ["W1", "w3"]}, "F4": {"in": [0.1, 4]}})
    assert "select.FIELD: no row has w3." in caplog.text
    assert "select.F4: no row has 4." in caplog.text


@pytest.mark.parametrize(
    ("value", "is_mark"),
    [(-99, True), (-99.99, True), (-32768, True), (1e30, True), (99, False), (-98, False)],
)
def test_marks_in_a_map(value, is_mark):
    assert (extreme_mark(np.array([0, 3, value], "f4")) is not None) == is_mark


@pytest.mark.parametrize("suffix", ["fits", "csv", "hdf5", "parquet", "npy"])
def test_exact_comparisons(suffix):
    more = {
        "ID": 2**62 + THIRD,
        "FLAGS": np.uint64(2**64 - 3) + THIRD.astype("u8"),
        "F4": np.array([0.1, 0.7, 0.8], "f4")[THIRD],
        "FIELD": np.array(["9", "09", "W1"])[THIRD],
        "TILE": np.array(["07", "08", "10"])[THIRD],
        "BIN": THIRD.astype("u1"),
    }
    file = write(f"c.{suffix}", **more)
    for select, kept in (
        ({"ID": 2**62}, [0]),
        ({"ID": str(2**62 + 1)}, [1]),
        ({"ID": {"min": 2**62 + 1, "max": 2**62 + 2}}, [1]),
        ({"FLAGS": {"in": [2**64 - 1, 2**64 - 3, -1]}}, [0, 2]),
        ({"F4": 0.1}, [0]),
        ({"F4": [0.7, 0.8]}, [1]),
        ({"F4": {"in": [0.1, 0.8]}}, [0, 2]),
        ({"FIELD": "09"}, [1]),
        ({"FIELD": {"in": ["9", "W1"]}}, [0, 2]),
        ({"BIN": [0, 2]}, [0, 1]),
        ({"BIN": [-0.5, 0.5]}, [0]),
        ({"BIN": "1"}, [1]),
        ({"TILE": {"in": [7, 10]}}, [0, 2]),
        ({"BIN": {"in": [0, "2", 1.5, 257]}}, [0, 2]),
    ):
        found = rows_of(file, select=select)["ra"]
        np.testing.assert_array_equal(found, SOUND["RA"][np.isin(THIRD, kept)], str(select))


def test_a_word_is_in_no_range_but_a_gap_is_left_out():
    cells = np.array(["", "0.5", "NULL"], "U9")[THIRD]
    assert len(rows_of(write("c.csv", F=cells), select={"F": [0, 1]})["ra"]) == N // 3
    cells[4] = "#VALUE!"
    with pytest.raises(InputError, match="'#VALUE!' in row 5 of the column F"):
        rows_of(write("c.csv", F=cells), select={"F": [0, 1]})


def test_conditions_keep_the_digest_that_simulation_sets_store():
    given = {"A": 2, "B": "2", "C": True, "D": "W1", "E": [1, None], "F": {"max": 3}}
    stored = {"A": 2.0, "B": 2.0, "C": 1.0, "D": "W1"}
    stored |= {"E": Range(1.0, np.inf), "F": Range(-np.inf, 3.0)}
    assert digest(options_of(write(), select=given).select) == digest(stored)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2, 3], r"Give several values as \{in"),
        ({"in": []}, "the list is empty"),
        ({"in": [[1, 2]]}, "expected numbers or words"),
        ({"in": [1], "min": 0}, "select.F.min"),
        ({"min": "low"}, "expected a value or a range"),
    ],
)
def test_bad_conditions(given, message):
    with pytest.raises(InputError, match=message):
        options_of(write(), select={"F": given})


@pytest.mark.parametrize(
    ("column", "marks"),
    [
        ("R", [-99, -999, -9999, 99, 9999, 1e30, -99.99]),
        ("W", [-99, 99, 9999, 1e30, 1e20]),
        ("E1", [-99, 99, -9.99, -10]),
        ("Z", [-99, -1, 99, 9.99]),
        ("RA", [-99, 99]),
        ("MAG", [99, 99.99, 1e30]),
        ("ZB", [-99, -1]),
    ],
)
def test_marks_of_missing_values(column, marks):
    select = {"MAG": {"min": 10}, "ZB": {"max": 2}}
    for mark in marks:
        values = SOUND[column].astype("f4")
        values[200] = mark
        with pytest.raises(InputError, match=f"in row 201 of the column {column}"):
            rows_of(write(**{column: values}), select=select, **USES)
    if column in select:
        select = {"MAG": [10, 30], "ZB": [0, 2]}
    else:
        write(**{column: values, "W": np.arange(N) != 200})
    assert len(rows_of("c.fits", select=select, **USES)["ra"]) == N - 1


def test_measurements_that_equal_a_mark():
    counts = {"W": np.arange(1, N + 1), "TILE": np.arange(N) % 100, "SIDE": THIRD - 1}
    select = {"TILE": {"min": 0}, "SIDE": {"max": 2}}
    assert len(rows_of(write(**counts, RA=np.arange(N) - 150), select=select, **USES)["ra"]) == N
    assert len(rows_of(write(W=np.full(N, 99)), **USES)["ra"]) == N


@pytest.mark.parametrize(
    ("names", "frame"),
    [
        (("ALPHA_J2000", "DELTA_J2000"), "equatorial"),
        (("shear/ra", "shear/dec"), "equatorial"),
        (("RAJ2000", "DEJ2000"), "equatorial"),
        (("l", "b"), "galactic"),
        (("ELON", "ELAT"), "ecliptic"),
        (("long", "lat"), None),
        (("RA_B1950", "DEC_B1950"), None),
        ((0, 1), None),
    ],
)
def test_the_frame_that_names_state(names, frame):
    given = {"file": write(), "ra": names[0], "dec": names[1]}
    assert options_of(**given).stated_frame == frame
    assert options_of(**given, frame="galactic").stated_frame == "galactic"
