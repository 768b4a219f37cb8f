"""Tables as people save them."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from cobaya_pclcov.covariance import InputError
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.io.tables import read_function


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
        (gzip.compress(b"0 0.5 1\n1 2.5 0.25\n"), {}),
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
