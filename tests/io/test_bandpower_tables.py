"""Tables of bandpowers, their windows and their covariances, however a survey lays them out."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from runs import warnings_in

from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.io.spectra.plain_covariance import read_plain
from cobaya_pclcov.io.spectra.table_reader import SpectrumTables
from cobaya_pclcov.io.tables.formats import read_function
from cobaya_pclcov.options.data_tables import parse_tables
from cobaya_pclcov.options.sections import Files

LOW = np.array([10, 30, 50, 70])
ELL, HIGH, EVERY = LOW + 9.5, LOW + 20, np.arange(100)
A, B = 1e-6 / ELL, 3e-7 / ELL**2
WINDOWS = ((LOW[:, None] <= EVERY) & (HIGH[:, None] > EVERY)) / 20
DL = ELL * (ELL + 1) / (2 * np.pi)
TYPES = {"g": "density", "s": "shear", "t": "shear"}


def tables(content=(ELL, A, B), header="", matrix=None, **options):
    np.savetxt("t.txt", np.transpose(content), header=header)
    if matrix is not None:
        np.save("w.npy", matrix)
        options["windows"] = "w.npy"
    entry = {"file": "t.txt", "pairs": [["g", "g"], ["s", "g"]]} | options
    return SpectrumTables(parse_tables([entry], Files(Path())))


@pytest.mark.parametrize(
    ("columns", "header", "options"),
    [
        ((ELL, A, B), "Released by us\nell Cl Cl_gs", {}),
        ((A, B, ELL), "gg gs l_eff", {}),
        ((LOW, HIGH, ELL, A, B), "ell_min ell_max ell_eff gg gs", {}),
        ((LOW, ELL, HIGH, A, B), "", {}),
        ((LOW, HIGH - 1, A, B), "", {}),
        ((ELL, A, A / 9, B, B / 9), "", {"columns": [1, 3]}),
        ((ELL, B, B / 9, A), "ell gs err gg", {"columns": ["gg", "gs"]}),
        ((np.arange(4), ELL, A, B), "", {"x_column": 1}),
        (np.transpose([ELL, A, B]), "", {}),
    ],
)
def test_layouts_of_a_table(columns, header, options):
    found = tables(columns, header, **options)
    np.testing.assert_array_equal([found.ells, found.values], [[*ELL, *ELL], [*A, *B]])


def test_binary_tables():
    np.save("t.npy", np.transpose([ELL, A, B]))
    Table({"ELL": ELL, "GG": A, "GS": B}).write("t.fits")
    for file in ("t.npy", "t.fits"):
        np.testing.assert_array_equal(tables(file=file).values, [*A, *B])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ((ELL, A, A / 9, B, B / 9), {}, r"4 columns.*`columns: \[1, 3\]`"),
        ((ELL, A, A / 9), {"header": "ell Cl sigma"}, "error bars in sigma"),
        ((ELL, A), {}, "1 columns of values.*lists 2"),
        ((LOW, HIGH, A), {}, "1 columns of values.*lists 2"),
        ((np.arange(4), ELL, A), {}, "x_column"),
        ((A, B, B), {}, "no distinct multipoles"),
        (([20, 40, 20, 40], A, B), {}, "no distinct multipoles"),
        ((ELL, A, B), {"columns": [1, 1]}, "one column twice"),
        ((ELL, A, B), {"windows": ["t.txt"] * 3}, "3 for 2 pairs"),
        ((ELL, A, B), {"scaling": "d_l"}, "Did you mean 'dl'"),
        ((ELL, A, B), {"component": "BB"}, "g × g BB.*cannot have"),
        ((ELL, A, B), {"pairs": [["g", "s"], ["s", "g"]]}, "g × s 0E a second time"),
        ((ELL, A, B), {"matrix": WINDOWS[:3]}, r"shape \(3, 100\).*4 rows"),
        ((ELL, A, B), {"matrix": np.ones((4, 4, 4, 100))}, r"w\[0, :, 0, :\]"),
        ((ELL, A, B), {"matrix": np.vstack([EVERY, WINDOWS])[:, ::2]}, "at every ℓ"),
        ((ELL, A, B), {"matrix": 20 * WINDOWS, "scaling": "dl"}, "must sum to about 1"),
    ],
)
def test_what_is_unclear_is_refused(columns, options, message):
    with pytest.raises(InputError, match=message):
        tables(columns, **options).spectra(TYPES)


def test_components_follow_the_order_of_the_pair():
    pairs = [["t", "s"], ["s", "g"], ["s", "s"], ["s", "s"]]
    found, left_out = tables(
        (ELL[::-1], A, A, A, A), pairs=pairs, component=["EB", "b", "EB", "BE"]
    ).spectra(TYPES)
    assert {s.label: rows[0] for s, rows in found.items()} == {
        "s × t BE": 3,
        "g × s 0B": 7,
        "s × s EB": 11,
    }
    assert left_out == {"the same as EB": ["s × s BE"]}


@pytest.mark.parametrize(
    "matrix",
    [
        WINDOWS,
        WINDOWS.T,
        np.vstack([EVERY, WINDOWS]).T[2:],
        np.column_stack([ELL, WINDOWS]),
        WINDOWS[None, :, None],
    ],
)
def test_layouts_of_windows(matrix, caplog):
    ells, weights = tables(matrix=matrix).window(np.arange(5, 8))
    np.testing.assert_allclose(weights @ ells**2, WINDOWS[1:] @ EVERY**2)
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(WINDOWS[::-1], "4 of its 4 windows centred away"), (WINDOWS[:, 2:], "ℓ by -2")],
)
def test_windows_that_miss_their_bands(matrix, message, caplog):
    tables(matrix=matrix)
    assert message in warnings_in(caplog)


@pytest.mark.parametrize("acts_on", ["D_ℓ", "C_ℓ"])
def test_the_windows_of_dl_predict_its_values(acts_on, caplog):
    spectrum, to_dl = 1e-6 / (EVERY + 5.0) ** 3, EVERY * (EVERY + 1) / (2 * np.pi)
    released = WINDOWS @ (to_dl * spectrum)
    matrix = WINDOWS if acts_on == "D_ℓ" else WINDOWS * to_dl
    found = tables((ELL, released, released), matrix=matrix, scaling="dl")
    np.testing.assert_allclose(found.values[:4], released / DL)
    np.testing.assert_allclose(found.window(np.arange(4)).weights @ spectrum, released / DL)
    assert f"act on {acts_on}" in caplog.text
    assert not warnings_in(caplog)


MATRIX = 1e-9 * np.cov(np.random.default_rng(0).normal(size=(6, 20)))
ELEMENTS = np.column_stack([*np.indices((6, 6)).reshape(2, -1), MATRIX.ravel()])


def plain(array):
    np.save("c.npy", array)
    return read_plain(Source("covariance.file", Path("c.npy")), 3, 6)


@pytest.mark.parametrize(
    "array",
    [
        MATRIX.ravel(),
        MATRIX.reshape(2, 3, 2, 3),
        ELEMENTS,
        ELEMENTS[ELEMENTS[:, 0] <= ELEMENTS[:, 1]] + [1, 1, 0],
        np.vstack([np.arange(6), MATRIX]),
        np.column_stack([np.arange(6), MATRIX]),
    ],
)
def test_layouts_of_a_covariance(array):
    np.testing.assert_allclose(plain(array), MATRIX, rtol=1e-14)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.diag(MATRIX), "σ or a variance"),
        (MATRIX[:5, :5], r"\(5, 5\).*3 points, and 6 before cuts"),
        (ELEMENTS[:-1], "lacks or repeats"),
        (ELEMENTS[:, [0, 1, 2, 2]], "Save three"),
        (np.tile(MATRIX, 3), "transpose it"),
        (MATRIX[:-1], "symmetric matrix, not simulated"),
        (MATRIX[1:], "symmetric matrix, not simulated"),
        (np.vstack([MATRIX[0] + 1e-6, MATRIX]), "symmetric matrix, not simulated"),
        (np.vstack([MATRIX, 2 * MATRIX]), "symmetric matrix, not simulated"),
    ],
)
def test_what_is_no_covariance_is_refused(array, message):
    with pytest.raises(InputError, match=message):
        plain(array)


def test_a_column_called_cl_is_no_multipole():
    np.savetxt("noise.txt", np.transpose([ELL, A, B]), header="ell Cl err")
    with pytest.raises(InputError, match="Say which is meant"):
        read_function(Source("noise", Path("noise.txt")))


def as_pandas(name, array, header=None):
    """As DataFrame.to_csv does by default: with an index, and with numbers for a header."""
    header = header or ",".join(map(str, range(array.shape[1])))
    rows = (f"{i}," + ",".join(map(repr, row)) for i, row in enumerate(array.tolist()))
    Path(name).write_text("\n".join([f",{header}", *rows]))
    return Source("file", Path(name))


def test_what_pandas_writes_by_default():
    for windows in (WINDOWS, WINDOWS.T):
        source = as_pandas("t.csv", np.transpose([ELL, A, B]), "ells,gg,gs")
        as_pandas("w.csv", windows)
        found = tables(file="t.csv", windows="w.csv")
        np.testing.assert_array_equal(found.values, np.r_[A, B])
        np.testing.assert_array_equal(found.window(np.arange(4)).weights, WINDOWS)
    np.testing.assert_array_equal(tables(file="t.csv", columns=[3, 2]).values, np.r_[B, A])
    as_pandas("t.csv", np.transpose([ELL, A]), "ell,gg")
    np.testing.assert_array_equal(read_function(source), [ELL, A])
    with pytest.raises(InputError, match="has 1 columns of values"):
        tables(file="t.csv")
    for array in (MATRIX, np.random.default_rng(0).normal(size=(20, 6))):
        np.testing.assert_array_equal(read_plain(as_pandas("c.csv", array), 3, 6), array)
    np.testing.assert_array_equal(read_function(as_pandas("n.csv", A[:, None], "N")), [range(4), A])


def test_a_header_of_numbers_is_no_row(caplog):
    source = Source("nz", Path("t.txt"), column=2)
    np.savetxt("t.txt", np.transpose([ELL, A, B]), header="0 1 2", comments="")
    np.testing.assert_array_equal(read_function(source), [ELL, B])
    source = Source("nz", Path("t.txt"))
    np.savetxt("t.txt", [range(4), A], fmt="%.17g")
    np.testing.assert_array_equal(read_function(source), [range(4), A])
    assert not warnings_in(caplog)
    np.savetxt("t.txt", np.transpose([ELL, A]), header="0 1", comments="")
    assert read_function(source)[0][0] == 0
    assert "begins with 0,1" in warnings_in(caplog)
