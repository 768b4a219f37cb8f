"""Every type of column, and every way of saving one, gives the values that were saved."""

import gzip
import hashlib
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from catalog_rows import options_of, rows_of
from numpy.testing import assert_array_equal
from pyarrow import parquet

from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.catalogs import columns, text
from cobaya_pclcov.io.files import FileDigests
from cobaya_pclcov.options.catalogs import parse_catalog
from cobaya_pclcov.options.sections import Files, Section

N = 12
RA, DEC = np.random.default_rng(0).uniform(10, 60, (2, N))
PLACES = {"RA": RA, "DEC": DEC}
THIRD = np.arange(N) % 3


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(columns, "ROWS", 5)
    monkeypatch.setattr(text, "_BLOCK", 200)


def assert_keeps(file, kept=slice(None), **options):
    found = rows_of(file, **options)
    assert_array_equal([found["ra"], found["dec"]], [RA[kept], DEC[kept]])


def write_fits(*more, kind=fits.BinTableHDU, form="D", **cards):
    places = [fits.Column(name, form, array=x) for name, x in PLACES.items()]
    kind.from_columns([*more, *places]).writeto("c.fits")
    content = Path("c.fits").read_bytes()
    header = fits.Header.fromstring(content[2880:])
    size = len(header.tostring())
    header.update(cards)
    Path("c.fits").write_bytes(content[:2880] + header.tostring().encode() + content[2880 + size :])
    return "c.fits"


@pytest.mark.parametrize(
    ("form", "stored", "cards", "value"),
    [
        ("B", [0, 255, 1], {}, 255),
        ("B", [0, 1, 255], {"TZERO1": -128}, -127),
        ("I", [0, 32767, 1], {"TZERO1": 2**15}, 2**16 - 1),
        ("J", [0, 2**31 - 1, 1], {"TZERO1": 2**31}, 2**32 - 1),
        ("K", [-(2**63), 1 - 2**63, 2 - 2**63], {"TZERO1": 2**63}, 1),
        ("K", [2**63 - 3, 2**63 - 2, 2**63 - 1], {"TZERO1": 2**63}, 2**64 - 2),
        ("K", [2**60, 2**60 + 1, -1], {"TNULL1": -1}, 2**60 + 1),
        ("K", [0, 1, 2], {"TZERO1": 5}, 6),
        ("I", [34, 35, 36], {"TSCAL1": 0.01}, 0.35),
        ("I", [0, 2, 4], {"TSCAL1": 0.5, "TZERO1": 2**15}, 2**15 + 1),
        ("I", [7, 3, 7], {"TNULL1": 7, "TSCAL1": 2}, [0, 100]),
        ("E", [0.3, 0.1, 0.2], {}, 0.1),
        ("E", [0.6, 0.7, 0.8], {}, [0.7, 0.8]),
        ("L", [False, True, False], {}, True),
        ("1X", [[0], [1], [0]], {}, True),
        ("11X", [[0] * 11, [1, *[0] * 9, 1], [1] * 11], {}, 1025),
        ("4A", ["9", "09", "090"], {}, "09"),
        ("4A", ["09", "9", "090"], {}, 9),
        ("4A", [b"caf\xe9", b"W1\0x", b"W10"], {}, "W1"),
    ],
)
def test_types_of_fits_columns(form, stored, cards, value):
    column = fits.Column("F", form, array=np.array(stored)[THIRD])
    assert_keeps(write_fits(column, **cards), THIRD == 1, select={"F": value})


def test_a_logical_null_is_not_false():
    column = fits.Column("F", "B", array=np.array([0, ord("F"), ord("T")], "u1")[THIRD])
    assert_keeps(write_fits(column, TFORM1="L"), THIRD == 1, select={"F": False})


def test_fits_columns_that_are_not_used():
    more = [
        fits.Column("PDF", "PE()", array=[np.ones(i) for i in range(N)]),
        fits.Column("LONG", "QD()", array=[np.ones(i) for i in range(N)]),
        fits.Column("STAMP", "6E", dim="(2,3)", array=np.ones((N, 3, 2))),
        fits.Column("VIS", "M", array=np.ones(N, complex)),
        fits.Column("BITS", "77X", array=np.ones((N, 77), bool)),
        fits.Column("TWIN", "J", array=THIRD),
        fits.Column("BARE", "J", array=THIRD),
        fits.Column("NONE", "0D"),
    ]
    write_fits(*more, TTYPE6="VIS", TTYPE7="", TDIM3="(9,9)", TNULL4="?")
    Path("c.gz").write_bytes(gzip.compress(Path("c.fits").read_bytes()))
    assert_keeps("c.gz")
    for column, message in (
        ("PDF", "not one value per row in PDF"),
        ("STAMP", "several values per row in STAMP"),
        ("VIS", r"VIS \(number 3\) and VIS \(number 5\)"),
    ):
        with pytest.raises(InputError, match=message):
            rows_of("c.fits", weight=column)


def test_ascii_tables():
    more = [
        fits.Column("ID", "I19", array=2**60 + THIRD),
        fits.Column("FIELD", "A3", array=np.array(["9", "09", "x"])[THIRD]),
        fits.Column("Z", "A6", array=np.array(["", "   250", "******"])[THIRD]),
        fits.Column("N", "I3", array=np.array([-1, 5, -1])[THIRD]),
    ]
    write_fits(*more, kind=fits.TableHDU, form="D25.17", TFORM3="F6.3", TNULL4="-1")
    for select in ({"ID": 2**60 + 1}, {"FIELD": "09"}, {"Z": [0, 0.3]}, {"N": [-5, 9]}):
        assert_keeps("c.fits", THIRD == 1, select=select)


def test_a_null_in_a_column_that_is_used():
    Table(PLACES | {"W": MaskedColumn(THIRD + 1, mask=np.arange(N) == 7)}).write("c.fits")
    with pytest.raises(InputError, match="has nothing in row 8 of the column W"):
        rows_of("c.fits", weight="W")


def write_linked(kind):
    Path("survey").mkdir()
    with h5py.File("survey/data.h5", "w") as data, h5py.File("survey/top.h5", "w") as top:
        data.create_group("shapes").update(PLACES)
        top["loop"], top["unused"] = h5py.SoftLink("/"), h5py.ExternalLink("absent.h5", "/")
        if kind == "external":
            top["catalog"] = h5py.ExternalLink("data.h5", "/shapes")
        else:
            for name in PLACES:
                layout = h5py.VirtualLayout((N,), "f8")
                layout[:] = h5py.VirtualSource("data.h5", f"shapes/{name}", (N,))
                top.create_virtual_dataset(f"catalog/{name}", layout)
        top["alias"] = h5py.SoftLink("/catalog")
    return Path("survey/top.h5")


@pytest.mark.parametrize("kind", ["external", "virtual"])
def test_hdf5_that_points_to_other_files(kind):
    top = write_linked(kind)
    assert_keeps(top)
    assert_keeps(top, hdu="alias")
    before = options_of(top).sources[0].digest
    with h5py.File("survey/data.h5", "r+") as data:
        data["shapes/RA"][0] = 1
    assert options_of(top).sources[0].digest != before
    Path("zipped").write_bytes(gzip.compress(top.read_bytes()))
    with pytest.raises(InputError, match="Unzip the file"):
        rows_of("zipped")
    Path("survey/data.h5").unlink()
    with pytest.raises(InputError, match=r"data\.h5.*Put what it points to in its place"):
        rows_of(top)


def test_a_file_on_the_way_to_a_column_counts():
    top = write_linked("external")
    with h5py.File("c.h5", "w") as file:
        file["all"] = h5py.ExternalLink(str(top), "/")
    (source,) = options_of("c.h5", hdu="all/catalog").sources
    assert [path.name for path in source.linked] == ["top.h5", "data.h5"]


def test_links_that_are_not_used_change_nothing(caplog):
    with h5py.File("other.h5", "w") as other, h5py.File("c.h5", "w") as file:
        other.create_group("randoms").update({"RA": THIRD, "Z": THIRD})
        file.create_group("shapes").update(PLACES)
        file["randoms"] = h5py.ExternalLink("other.h5", "/randoms")
    own = hashlib.sha256(Path("c.h5").read_bytes()).hexdigest()
    catalog = {"file": "c.h5", "ra": "RA", "dec": "DEC"}
    for more, expected in (({}, ["c.h5"]), ({"nz": {"column": "Z"}}, ["c.h5", "other.h5"])):
        files = Files(Path())
        options = parse_catalog(Section("t", {"catalog": catalog} | more, None), "catalog", files)
        assert [path.name for path in files.paths] == expected
        assert (options.sources[0].digest == own) == (not more)
    assert files.source("mask", {"file": "c.h5", "column": "DEC"}).digest == own
    assert files.source("mask", {"file": "c.h5", "column": "Z"}).digest != own
    assert_keeps("c.h5", ra=1, dec=0)
    assert not caplog.text
    assert_keeps("c.h5")
    assert "has shapes/RA, which is read as ra, and a link to randoms/RA" in caplog.text


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_part_of_a_virtual_dataset_without_a_source(is_nested):
    with h5py.File("c.h5", "w") as file:
        file.update(PLACES | {"ones": np.ones(N - 2)})
        for name, fill in (("ZERO", None), ("BLANK", np.nan)):
            layout = h5py.VirtualLayout((N,), "f8")
            layout[:-2] = h5py.VirtualSource(file["ones"])
            if is_nested:
                inner = file.create_virtual_dataset(f"inner_{name}", layout, fill)
                layout = h5py.VirtualLayout((N,), "f8")
                layout[:] = h5py.VirtualSource(inner)
            file.create_virtual_dataset(name, layout, fill)
    assert_keeps("c.h5", np.arange(N) < N - 2, select={"BLANK": 1})
    with pytest.raises(InputError, match="no source for a part of the virtual dataset"):
        rows_of("c.h5", weight="ZERO")


def test_a_source_that_is_shorter_than_its_virtual_dataset_says():
    """HDF5 would read on into whatever follows it."""
    with h5py.File("data.h5", "w") as data, h5py.File("c.h5", "w") as file:
        data.update({"short": RA[:-2], "next": DEC})
        layout = h5py.VirtualLayout((N,), "f8")
        layout[:] = h5py.VirtualSource("data.h5", "short", (2 * N,))[:N]
        file.create_virtual_dataset("RA", layout)
        file["DEC"] = DEC
    with pytest.raises(InputError, match=r"from the end of short in data\.h5"):
        rows_of("c.h5")


def test_a_whole_hdf5_file_has_the_digest_of_its_bytes():
    with h5py.File("c.h5", "w") as file:
        file.create_group("shapes").update(PLACES)
        file["alias"] = h5py.SoftLink("/shapes")
        file["shapes/NAME"] = np.array(["é", "W1", "x"], object)[THIRD]
    assert FileDigests()[Path("c.h5")] == hashlib.sha256(Path("c.h5").read_bytes()).hexdigest()
    Path("c.gz").write_bytes(gzip.compress(Path("c.h5").read_bytes()))
    assert_keeps("c.gz", THIRD == 0, select={"NAME": "é"})


def test_types_of_parquet_columns():
    more = {
        "ID": pa.array([None, 2**60 + 1, 2**60] * 4),
        "GOOD": pa.array([None, False, True] * 4),
        "FIELD": pa.array([None, "None", "W1"] * 4).dictionary_encode(),
        "Z": pa.array([None, Decimal("0.35"), Decimal("0.36")] * 4),
    }
    parquet.write_table(pa.table(PLACES | more | {"PDF": [[1.0], [], None] * 4}), "c.pq")
    for select in ({"ID": 2**60 + 1}, {"GOOD": False}, {"FIELD": "None"}, {"Z": 0.35}):
        assert_keeps("c.pq", THIRD == 1, select=select)


def test_a_parquet_folder():
    tile = np.arange(N) // 4
    more = {"TILE": tile, "Z": np.array([0.1, 0.2, 0.3])[tile], "FIELD": "W 1/a"}
    pd.DataFrame(PLACES | more).to_parquet("cat", partition_cols=list(more))
    Path("cat/_SUCCESS").touch()
    Path("cat/README").write_text("Shapes")
    assert_keeps("cat", select={"FIELD": "W 1/a"})
    assert_keeps("cat", tile != 1, select={"TILE": {"in": [0, 2]}})
    assert_keeps("cat", tile == 1, select={"Z": [0.2, 0.3]})
    files = Files(Path())
    before = files.source("catalog", "cat").digest
    assert files.paths == [Path("cat")]
    Path("cat/TILE=2").rename("cat/TILE=3")
    assert FileDigests()[Path("cat")] != before
    Path("cat/TILE=3/cut.parquet").touch()
    with pytest.raises(InputError, match=r"cut\.parquet' cannot be read"):
        rows_of("cat")
    Path("empty").mkdir()
    with pytest.raises(InputError, match="folder without Parquet files"):
        rows_of("empty")


def lines(separator, notes, place=2):
    """With a column of `notes`, which repeat."""
    rows = [["RA", "DEC"], *([repr(float(x)) for x in row] for row in zip(RA, DEC, strict=True))]
    for row, note in zip(rows, ["NOTE", *notes * N], strict=False):
        row.insert(place, note)
    return [separator.join(row) for row in rows]


def write_text(rows):
    Path("c.txt").write_text("\n".join(rows) + "\n", "utf-8")
    return "c.txt"


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    ("separator", "notes"),
    [
        (",", [""]),
        (",", ["", "", "", "0.5"]),
        (",", ["#N/A", "#DIV/0!", "1"]),
        (",", ["http://a.org/b#c", "star #3", "a;b|c", "5%", '12" wide']),
        (",", ['"1,234"', '"a, ""b"""', '"two\nlines, 3"']),
        (";", ["1,5", "2.5"]),
        ("\t", [""]),
        ("\t", ["", "NGC 1234", "a, b"]),
        (" ", ['"NGC 1234"', "a,b", "--", "http://a.org"]),
    ],
)
def test_a_column_of_a_text_that_is_not_used(separator, notes, place):
    assert_keeps(write_text(lines(separator, notes, place)))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_what_a_spreadsheet_adds(separator):
    header, *rows = lines(separator, ["1"])
    title, units, empty = (separator.join(x) for x in (["DR", "3", ""], ["deg"] * 3, [""] * 3))
    whole = [title, empty, header, units, *rows[:5], empty, header, *rows[5:], empty, empty]
    assert_keeps(write_text(whole))
    assert_keeps(write_text([header, *(row + separator for row in rows)]))
    assert_keeps(write_text([header, "# so far", *(f"{row} # seen, twice" for row in rows)]))


@pytest.mark.parametrize("row", [1, 7])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("#DIV/0!,10,1", "'#DIV/0!' in row {} of the column RA"),
        ("#N/A,#N/A,#N/A", "'#N/A' in row {} of the column RA"),
        (",,1", "in row {} of the column RA"),
        ("20,30", "2 values, not 3"),
        ("20,5,30,1", "4 values, not 3"),
        ('20,30,"a', "quote that is not closed"),
    ],
)
def test_a_bad_row_of_a_text_is_never_dropped(line, message, row):
    given = lines(",", ["1"])
    given.insert(row, line)
    with pytest.raises(InputError, match=message.format(row)):
        rows_of(write_text(given))
