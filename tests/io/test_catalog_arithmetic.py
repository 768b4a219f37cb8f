"""Arithmetic, elements and joined files give what the same work by hand gives."""

from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
from astropy.table import MaskedColumn, Table
from catalog_rows import options_of, rows_of
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet
from runs import warnings_in

from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.cache import key_of
from cobaya_pclcov.io.catalogs import columns, text
from cobaya_pclcov.options.catalogs import NzColumn, parse_nz_column
from cobaya_pclcov.options.sections import Section
from cobaya_pclcov.survey.catalogs.catalog import Catalog

N = 120
RNG = np.random.default_rng(0)
RA, DEC = RNG.uniform(10, 60, (2, N))
A, B, Z = RNG.uniform(0.2, 0.9, (3, N))
FLUX, MATRIX = RNG.uniform(1, 2, (N, 3)), RNG.uniform(1, 2, (N, 2, 3))
ROW = np.arange(N)
ID = 2**60 + ROW
FORMATS = ["fits", "h5", "parquet", "npy", "csv"]


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(columns, "ROWS", 70)
    monkeypatch.setattr(text, "_BLOCK", 4000)


def write(name, given):
    kind = Path(name).suffix
    if kind == ".h5":
        with h5py.File(name, "w") as file:
            file.update(given)
    elif kind == ".parquet":
        parquet.write_table(pa.table({k: list(x.tolist()) for k, x in given.items()}), name)
    elif kind == ".npy":
        with open(name, "wb") as file:
            np.save(file, Table(given).as_array())
    else:
        Table(given).write(name, overwrite=True)
    return name


def catalog(kind="npy", **more):
    return write(f"c.{kind}", {"RA": RA, "DEC": DEC, "A": A, "B": B} | more)


def value_of(file, expression, **options):
    return rows_of(file, {"x": expression}, **options)["x"]


def with_one(value, values=B):
    return np.where(ROW == 77, value, values)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_option_in_every_format(kind):
    file = catalog(kind, K=(ROW + 100).astype(np.uint8))
    options = {"ra": "ra - 360", "weight": "K*K/7", "e1": "(A - b) / (1 + B)", "e2": "-A"}
    found, kept = rows_of(file, **options, select={"A/B": [0.5, 2]}), abs(A / B - 1.25) < 0.75
    expected = [(ROW + 100) ** 2 / 7, RA - 360, DEC, (A - B) / (1 + B), -A]
    assert_array_equal(list(found.values()), np.array(expected)[:, kept])


def test_precedence_functions_and_names():
    file = catalog(**{"A-B": Z, "my z": Z, "V[1]": Z, "2MASS": Z})
    for expression, expected in {
        "-A**2 - B - 1e-1/A/2": -(A**2) - B - 0.1 / A / 2,
        "2**-A**B * .5": 2 ** -(A**B) * 0.5,
        "SQRT(abs(A - 1)) + log10(B) * exp(A)": np.sqrt(1 - A) + np.log10(B) * np.exp(A),
        "sin(radians(DEC))/cos(pi/3)": 2 * np.sin(np.radians(DEC)),
        "a-b": Z,
        "A - B": A - B,
        "`A-B` + `my z` + V[1] + 2MASS": 4 * Z,
        "`2` * 3": 3 * A,
        3: B,
    }.items():
        assert_allclose(value_of(file, expression), expected, rtol=1e-13)
    assert_array_equal(rows_of(file, weight=1)["weight"], DEC)


def test_paths_of_hdf5():
    file = catalog("h5", **{"cat/cal/e_1": Z, "cat/m": 2 * Z, "bins/2": A})
    for expression in ("cat/cal/e_1 / (2 * cat/m)", "/cat/cal/e_1/cat/m/2", "e_1/m/2"):
        assert_allclose(value_of(file, expression), 0.25)


def test_nothing_but_arithmetic():
    file = catalog()
    for expression in (
        *("open('made', 'w')", "__import__('os')", "A.real", "A.sum()", "'A'", "A if B else 1"),
        *("lambda: A", "[A]", "A[B]", "A[-1]", "A[0:1]", "A < 1", "A ^ 2", "A // B", "A; B", "A +"),
        *("sqrt(A, B)", "(A", "A B", "1.0", "", "A * 9**9**9**9", "A * 1" + "0" * 400),
        *("(" * 500 + "A" + ")" * 500, "-" * 999 + "A", "A**" * 500 + "A", "A+" * 10**5 + "A"),
    ):
        with pytest.raises(InputError, match=r"no column '|gives no number"):
            value_of(file, expression)
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (np.nan, {"weight": "A * M**0"}, "nan in row 78 of the column M,"),
        (np.inf, {"weight": "1 / M"}, "inf in row 78 of the column M,"),
        (-1, {"weight": "M**2"}, "-1 in row 78 of the column M, which looks like the mark"),
        (-99, {"e1": "A / (1 + M)"}, "-99 in row 78 of the column M, which looks like the mark"),
        (99, {"select": {"M - M": [-1, 1]}}, "99 in row 78 of the column M,"),
        (0, {"weight": "1 / (1 + 1 / M)"}, "in row 78, where M is 0. That is a division by zero"),
        (-0.1, {"e1": "sqrt(M)"}, r"no number for e1: sqrt\(M\) in row 78"),
        (0.1, {"weight": "M - 0.15"}, "row 78 of the column M - 0.15, which is a negative weight"),
    ],
)
def test_bad_operands_count_only_in_rows_that_are_kept(value, options, message):
    file = catalog(M=with_one(value), BAD=ROW == 77)
    with pytest.raises(InputError, match=message):
        rows_of(file, **options)
    select = options.get("select", {}) | {"BAD": False}
    assert_array_equal(rows_of(file, **options | {"select": select})["ra"], RA[ROW != 77])


def test_nulls_words_and_columns_of_marks(caplog):
    for kind, values, message in (
        ("fits", MaskedColumn(ROW, mask=ROW == 77), "nothing in row 78 of the column M"),
        ("csv", with_one("x", B.astype(str)), "'x' in row 78 of the column M"),
        ("npy", B.astype(str), "no numbers in M"),
        ("npy", np.full(N, -99), "-99 in row 1 of the column M"),
    ):
        with pytest.raises(InputError, match=message):
            value_of(catalog(kind, M=values), "A / (1 + M)")
    with pytest.raises(InputError, match="'x' in row 78 of the column M"):
        rows_of("c.csv", select={"2 * M": [0, 9]})
    assert len(rows_of(catalog(M=with_one(0)), select={"A / M": {"min": 0}})["ra"]) == N - 1
    assert "select.A / M: 1 rows are left out" in warnings_in(caplog)


@pytest.mark.parametrize("kind", FORMATS[:4])
def test_elements(kind):
    file = catalog(kind, FLUX=FLUX, R=MATRIX, IDS=np.column_stack([ROW, ID]))
    found = value_of(file, "flux[2] / FLUX[0] + R[1, 2] * R[0][1]")
    assert_array_equal(found, FLUX[:, 2] / FLUX[:, 0] + MATRIX[:, 1, 2] * MATRIX[:, 0, 1])
    assert_array_equal(rows_of(file, select={"IDS[1]": int(ID[5])})["ra"], RA[5:6])
    for expression, message in {
        "FLUX[3]": "nothing in row 1" if kind == "parquet" else r"from FLUX\[0\] to FLUX\[2\]",
        "R[1]": r"to R\[1, 2\]",
        "2 * FLUX": r"Choose one, as FLUX\[0\]",
        "A[0]": "one value per row in A",
    }.items():
        with pytest.raises(InputError, match=message):
            value_of(file, expression)


def test_lists_of_unequal_length():
    lists = [[1.0, Z[i]] if i < 50 else [None, [], [1.0], [1.0, None]][i % 4] for i in ROW]
    parquet.write_table(pa.table({"RA": RA, "DEC": DEC, "V": lists}), "c.parquet")
    assert_array_equal(value_of("c.parquet", "V[1]", select={"V[1]": [0, 1]}), Z[:50])


def test_vectors_of_hdf5_take_no_number_or_name_from_a_column():
    file = catalog("h5", **{"0/w": FLUX, "cat/w": Z})
    assert_array_equal([value_of(file, x) for x in (0, "w", "w[1]")], [A, Z, FLUX[:, 1]])


@pytest.mark.parametrize(("kind", "other"), list(pairwise([*FORMATS, FORMATS[0]])))
def test_joined_files(kind, other):
    file, name = catalog(kind, ID=ID), f"j.{other}"
    given = {"id": ID, "RA": RA.astype(np.float32), "Z": Z, "A": B}
    join = [write(name, given), write("bins.csv", {"BIN": ROW % 3})]
    assert_array_equal(value_of(file, "B * Z", join=join, select={"BIN": 1}), (B * Z)[1::3])
    with pytest.raises(InputError, match=f"'{name}' has .* in row 1 of the column A, .* rename"):
        value_of(file, "A", join=name)
    assert_array_equal(value_of(file, "A - C", join={"file": name, "rename": {"A": "C"}}), A - B)
    with pytest.raises(InputError, match=r"row 78 of the column id, .* in another order"):
        rows_of(file, join=write(name, given | {"id": with_one(ID[78], ID)}))
    with pytest.raises(InputError, match=f"'{name}' has 70 rows, but '{file}' has 120"):
        value_of(file, "Z", join=write(name, {"Z": Z[:70]}))
    with pytest.raises(InputError, match=f"'{name}' has 240 rows, but '{file}' has 120"):
        value_of(file, "Z", join=write(name, {"Z": np.tile(Z, 2)}))


def test_joined_patterns_groups_and_numbers():
    for i, part in enumerate((slice(50), slice(50, None))):
        write(f"tile{i}.npy", {"RA": RA[part], "DEC": DEC[part]})
        write(f"z{i}.h5", {"old/Z": A[part], "new/Z": with_one(np.nan, Z)[part]})
    join = {"file": "z?.h5", "hdu": "old"}
    assert_array_equal(value_of("tile?.npy", "Z + `2`", join=join), 2 * A)
    with pytest.raises(InputError, match=r"join: 'z1\.h5' has nan in row 28"):
        value_of("tile?.npy", "Z", join=join | {"hdu": "new"})
    with pytest.raises(InputError, match="names 1 files, and `file` 2"):
        options_of("tile?.npy", join="z0.h5")


def test_the_keys_see_joined_files_and_the_links_that_arithmetic_uses():
    with h5py.File("links.h5", "w") as file:
        file["cal"] = h5py.ExternalLink("m.h5", "/")
        file["idle"] = h5py.ExternalLink("idle.h5", "/")
    keys, file = set(), catalog()
    for m, idle in ((A, A), (A, B), (B, B)):
        write("m.h5", {"m": m}), write("idle.h5", {"x": idle})
        options = options_of(file, join="links.h5", weight="A/cal/m")
        keys.add((Catalog(options, (1, 1)).key, repr(key_of(options))))
    assert len(keys) == len(dict(keys)) == len(set(dict(keys).values())) == 2
    assert options_of("links.h5", weight="1 + m").sources[0].linked == (Path("m.h5").resolve(),)


def test_frames_see_through_arithmetic():
    file = catalog()
    for ra, dec, frame in (
        ("degrees(cat/GLON)", "GLAT/0.01745", "galactic"),
        ("RA + DRA / 3600", "DEC", "equatorial"),
        ("degrees(PHI)", "90 - THETA", None),
    ):
        assert options_of(file, ra=ra, dec=dec).stated_frame == frame


@pytest.mark.parametrize(
    ("response", "of_nz", "factor"),
    [("1 + A", None, 1 + A), (["R[0,0]", "B"], None, (MATRIX[:, 0, 0] + B) / 2), ("A", "B", B)],
)
def test_the_nz_is_weighted_by_the_response(response, of_nz, factor):
    options = options_of(catalog(Z=Z, R=MATRIX), weight="A*B", e1="A", e2="B", response=response)
    z, counts = Catalog(options, (1, 1)).histogram(NzColumn("2 * Z", 0.2, of_nz))
    expected, _ = np.histogram(2 * Z, np.append(z - 0.1, 9), weights=A * B * factor)
    assert_allclose(counts, expected)


def nz_column(response):
    tracer = {"catalog": {"ra": "RA", "dec": "DEC"}, "nz": {"column": "Z", "response": response}}
    return parse_nz_column(Section("t", tracer, None))


def test_a_one_that_may_be_meant_as_a_factor(caplog):
    file = catalog()
    options_of(file, ra=2, dec=3, weight=1)
    assert not warnings_in(caplog)
    options_of(file, weight=1)
    assert nz_column(1).response == 1
    for option in ("t.catalog.weight", "t.nz.response"):
        assert f"{option}: 1 is read as column number 1" in warnings_in(caplog)
    for response in (1.0, True, ["R11", "R22"]):
        with pytest.raises(InputError, match=r"nz\.response: expected one column"):
            nz_column(response)


@pytest.mark.parametrize(
    "given", [{"ra": 0, "dec": 1, "weight": 1}, {"e1": "E[1]", "e2": "E[1]"}, {"dec": "RA"}]
)
def test_one_column_in_two_roles(given):
    with pytest.raises(InputError, match="it is the same column as"):
        options_of(catalog(), **given)
