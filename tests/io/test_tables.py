"""Tables as people save them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from runs import warnings_in

from cobaya_pclcov.covariance import InputError
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.io.tables.formats import read_function, read_matrix


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (b"0 1\n0.5 2.5\n1 0.25\n", {}),
        (b"# z n\r\n\r\n0\t1\r\n0.5\t2.5 # peak\r\n1\t2.5D-01", {}),
        (b"\xef\xbb\xbf0,1\n0.5,2.5\n1,.25\n", {}),
        (b"My n(z), version 2\nz;n;\n0;1;\n0,5;2,5;\n;;\n1;0,25;\n", {}),
        (b"0 1\n0,5 2,5\n1 0,25\n", {}),
        (b'"z","n"\n"1","0,25"\n"0,5","2,5"\n"0","1"\n', {}),
        ("z\tn (µ)\n0\t1\n0.5\t2.5\n1\t0.25\n".encode("utf-16"), {}),
        ("# µ\n0, 1\n0.5, 2.5\n1, 0.25\n".encode("cp1252"), {}),
        (gzip.compress(b"0 0.5 1\n1 2.5 0.25\n", mtime=0), {}),
        (b"# z bin1 bin2\n0 9 1\n0.5 9 2.5\n1 9 0.25\n", {"column": "BIN2"}),
        (b"n,z,note\n1,0,ok\n2.5,0.5,ok\n0.25,1,ok\n", {}),
        (b",z,n\n0,0,1\n1,0.5,2.5\n2,1,0.25\n", {"x_column": "z", "column": 2}),
    ],
)
def test_tables_however_saved(content, columns):
    Path("table").write_bytes(content)
    found = read_function(Source("nz", Path("table"), **columns))
    np.testing.assert_array_equal(found, [[0, 0.5, 1], [1, 2.5, 0.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 2\n1 2 3\n2 3 4", "Say which is meant"),
        ("0 1\n0.5 x\n1 2", "line 2"),
        ("0 1O\n0.5 1\n1 2", "line 1"),
        ("0 1\n0.5\n1 2", "1 values, not 2, in line 2"),
        ("0 1\n0.5 nan\n1 2", "finite value in data row 2"),
        ("0 1\n0 2\n1 2", "two values at 0"),
        ("z,n\nn/a,1\n0.5,1\n1,2", "line 2"),
        ("z,n\n#DIV/0!,1\n0.5,1\n1,2", "line 2"),
        ('0,1\n0.5,"1,250"\n1,2', "thousands separator"),
        ("z n\n", "no rows of numbers"),
    ],
)
def test_bad_tables(content, message):
    Path("table").write_text(content)
    with pytest.raises(InputError, match=f"nz: 'table' .*{message}"):
        read_function(Source("nz", Path("table")))


LOW, N = 0.1 * np.arange(4), np.array([1.0, 3, 2, 0])
MID, HIGH = LOW + 0.05, LOW + 0.1


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("# binstart, density", [LOW, N], {}),
        ("z_min n(z)", [LOW, N], {}),
        ("dndz zmax", [N, HIGH], {}),
        ("left_edge counts", [LOW, N], {}),
        ("Columns: Z_LOW Z_MID Z_HIGH BIN1", [LOW, MID, HIGH, N], {}),
        ("ZLO ZHI a b", [LOW, HIGH, -N, N], {"column": "b"}),
        ("Z_LOW Z_HIGH n", [LOW, HIGH, N], {"x_column": "z_low"}),
        ("1 Z_LOW lower limit\n2 N galaxies in the bin", [LOW, N], {}),
        ("n bin_center", [N, MID], {}),
        ("", [LOW, HIGH, N], {"column": 2}),
        ("", [LOW, MID, HIGH, N], {"column": 3}),
        ("", [LOW, N], {"x_at": "lower"}),
        ("zmin n", [MID, N], {"x_at": "centre"}),
        ("z lower upper", [MID, N, 2 * N], {"column": "lower"}),
    ],
)
def test_bins_by_their_edges(header, columns, options, caplog):
    np.savetxt("table", np.transpose(columns), header=header)
    np.testing.assert_allclose(read_function(Source("nz", Path("table"), **options)), [MID, N])
    assert "against" in caplog.text
    assert not warnings_in(caplog)


def test_a_histogram_as_numpy_saves_it():
    np.savez("table.npz", edges=np.append(LOW, 0.4), counts=N)
    np.testing.assert_allclose(read_function(Source("nz", Path("table.npz"))), [MID, N])


@pytest.mark.parametrize("header", ["z_edge n", "the first column has the bin edges"])
def test_edges_that_may_be_either_are_questioned(header, caplog):
    np.savetxt("table", np.c_[LOW, N], header=header)
    read_function(Source("nz", Path("table")))
    assert "x_at" in warnings_in(caplog)


def test_extensions_of_a_two_point_file(caplog):
    def table(name, **columns):
        return fits.BinTableHDU(Table({"Z_LOW": LOW, "Z_MID": MID, **columns}), name=name)

    def read(**options):
        return read_function(Source("nz", Path("2pt.fits"), **options))

    hdus = [table("NZ_LENS", BIN1=2 * N), table("NZ_SOURCE", BIN1=N, BIN2=N)]
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.eye(5), name="COV"), *hdus]).writeto(
        "2pt.fits"
    )
    for options in ({"hdu": "nz_source", "column": "BIN1"}, {"column": "BIN2"}):
        np.testing.assert_allclose(read(**options), [MID, N])
    assert "in extension NZ_SOURCE gives BIN2 against Z_MID" in caplog.text
    np.testing.assert_allclose(read(hdu=2), [MID, 2 * N])
    np.testing.assert_array_equal(read_matrix(Source("c", Path("2pt.fits"), hdu="COV")), np.eye(5))
    assert not warnings_in(caplog)
    for options in ({"column": 1}, {"column": "BIN1"}, {"hdu": "NZ"}):
        with pytest.raises(InputError, match="NZ_LENS, NZ_SOURCE"):
            read(**options)


@pytest.mark.parametrize("spare", [["", "", ""], ["", "7", "#N/A"]])
def test_gaps_in_a_column_that_is_not_used(spare):
    rows = [f"{z},{z + 1},{cell}" for z, cell in enumerate(spare)]
    Path("nz.csv").write_text("\n".join(["z,n,spare", *rows, ",,"]))
    found = read_function(Source("nz", Path("nz.csv"), column="n"))
    np.testing.assert_array_equal(found, [[0, 1, 2], [1, 2, 3]])
    with pytest.raises(InputError, match="lacks a finite value in data row 1"):
        read_function(Source("nz", Path("nz.csv"), column="spare"))


def test_vectors_and_nulls_in_a_fits_table():
    columns = [
        fits.Column("DRAWS", "4E", array=np.ones((3, 4))),
        fits.Column("Z", "D", array=[0, 1, 2]),
        fits.Column("N", "J", array=[1, 2, 3]),
        fits.Column("GAPPY", "J", array=[1, 999999, 3], null=999999),
    ]
    fits.BinTableHDU.from_columns(columns).writeto("nz.fits")
    found = read_function(Source("nz", Path("nz.fits"), column="n"))
    np.testing.assert_array_equal(found, [[0, 1, 2], [1, 2, 3]])
    for column, message in (("gappy", "finite value in data row 2"), ("draws", "12 values")):
        with pytest.raises(InputError, match=message):
            read_function(Source("nz", Path("nz.fits"), column=column))
