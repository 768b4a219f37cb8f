"""Fits to plain tables, against the run whose bandpowers they hold."""

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from runs import G1, LIKELIHOOD, S1, analysis_of, likelihood_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.analysis.tables.covariance_order import order_fault
from cobaya_pclcov.common import InputError

BARE = {name: {k: v for k, v in t.items() if k != "mask"} for name, t in (("g1", G1), ("s1", S1))}
# The shear comes first, as D_ℓ and without its first band; and the cross-spectrum before the auto.
ORDER = np.r_[11:15, 5:10, 0:5]
DATA = [
    {"file": "shear.txt", "pairs": [["s1", "s1"]], "windows": "ss.txt", "scaling": "dl"},
    {"file": "lens.txt", "pairs": [["s1", "g1"], ["g1", "g1"]], "windows": ["gs.txt", "gg.txt"]},
]


@pytest.fixture(scope="module")
def source():
    return analysis_of(quick_info(data="noisy"))


@pytest.fixture
def released(source):
    """Writes the files, and gives the covariance and what each point was multiplied by."""
    ells = source.selection.ells
    units = np.where(np.arange(15) < 10, 1, ells * (ells + 1) / (2 * np.pi))
    values, (gg, gs, ss) = source.data * units, source.fiducial.windows
    np.savetxt("shear.txt", np.transpose([ells[11:], values[11:]]))
    np.savetxt("lens.txt", np.transpose([ells[:5], values[5:10], values[:5]]))
    np.savetxt("gg.txt", gg.weights)
    np.savetxt("gs.txt", gs.weights.T)
    np.savetxt("ss.txt", ss.weights[1:] * units[11:, None])
    matrix = (source.covariance.matrix * np.outer(units, units))[np.ix_(ORDER, ORDER)]
    np.savetxt("cov.txt", matrix)
    return matrix, units[ORDER]


def table_info(file="cov.txt", add=None, **options):
    covariance = {"method": "file", "file": file, "add": add}
    defaults = {"data": DATA, "tracers": BARE, "covariance": covariance}
    return quick_info(**defaults | {"nside": None, "bandpowers": None} | options)


def assert_same(found, source, kept):
    np.testing.assert_allclose(found.data, source.data[kept], rtol=1e-12)
    np.testing.assert_allclose(found.fiducial.vector, source.fiducial.vector[kept], rtol=1e-4)
    expected = source.covariance.matrix[np.ix_(kept, kept)]
    np.testing.assert_allclose(found.covariance.matrix, expected, rtol=1e-6)


def test_tables_and_their_export_equal_their_source(source, released, caplog):
    caplog.clear()
    found = analysis_of(table_info())
    assert_same(found, source, np.sort(ORDER))
    found.report_misfit()
    assert not warnings_in(caplog)
    assert "SACC" not in caplog.text
    pclcov("covariance", table_info(), "-o", "out.fits")
    assert_same(analysis_of(table_info(None, data="out.fits")), source, np.sort(ORDER))
    assert_same(analysis_of(table_info("out.fits")), source, np.sort(ORDER))


def test_matrices_and_stacks_before_and_after_cuts(source, released):
    (matrix, units), kept = released, np.r_[1:4, 6:9]
    cuts = {"scale_cuts": {"lmin": 10, "lmax": 40}, "spectra": [["g1", "g1"], ["g1", "s1"]]}
    after = np.isin(ORDER, kept)
    np.save("cut.npy", matrix[np.ix_(after, after)] / 4)
    np.save("rest.npy", matrix * 3 / 4)
    assert_same(analysis_of(table_info("cut.npy", "rest.npy", **cuts)), source, kept)
    draws = np.array(
        [source.whitening.colour(x) for x in np.random.default_rng(1).normal(size=(40, 15))]
    )
    np.save("stack.npy", draws[:, ORDER] * units)
    found = analysis_of(table_info("stack.npy")).covariance
    np.testing.assert_allclose(found.matrix, np.cov(draws[:, np.sort(ORDER)].T), rtol=1e-9)
    assert found.n_sims == 40


def test_windows_and_covariance_from_masks(source, released):
    data = [{key: value for key, value in entry.items() if key != "windows"} for entry in DATA]
    assert_same(analysis_of(quick_info(data=data)), source, np.sort(ORDER))


def test_b_modes():
    source = analysis_of(quick_info(b_modes=True))
    values = source.data + 1e-11 * np.arange(30)
    spectra, ells = source.selection.spectra, source.selection.blocks[0].ells
    np.savetxt("all.txt", np.column_stack([ells, values.reshape(6, 5).T]))
    data = {"file": "all.txt", "pairs": [[s.b, s.a] for s in spectra]}
    data["component"] = [s.component[::-1] for s in spectra]
    found = analysis_of(quick_info(data=data, b_modes=True))
    np.testing.assert_array_equal(found.data, values)
    assert found.selection.spectra == spectra
    assert order_fault(found.survey.stored_data, np.arange(30), source.covariance.matrix) is None
    assert len(analysis_of(quick_info(data=data)).data) == 15


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (np.r_[0:4, np.arange(4, 14).reshape(2, 5).T.ravel()], "by ℓ first"),
        (np.r_[0:4, 9:14, 4:9], "in the order g1 × g1, s1 × g1"),
        (np.r_[4:14, 0:4], "tables in another order"),
    ],
)
def test_another_order_of_the_covariance(released, order, message, caplog):
    np.save("other.npy", released[0][np.ix_(order, order)])
    _ = analysis_of(table_info("other.npy")).covariance
    assert message in warnings_in(caplog)


def test_an_inverse_and_a_correlation_matrix(released, caplog):
    np.save("other.npy", np.linalg.inv(released[0]))
    _ = analysis_of(table_info("other.npy")).covariance
    assert "no inverse" in warnings_in(caplog)
    sigma = np.sqrt(np.diag(released[0]))
    np.save("other.npy", released[0] / np.outer(sigma, sigma))
    with pytest.raises(InputError, match="correlation matrix"):
        _ = analysis_of(table_info("other.npy")).covariance


@pytest.mark.parametrize(
    ("scalings", "message"),
    [(("cl", "cl"), "'shear.txt' holds D_ℓ"), (("dl", "dl"), "'lens.txt' holds C_ℓ")],
)
def test_the_other_scaling_is_named(released, scalings, message, caplog):
    data = [e | {"scaling": s, "windows": None} for e, s in zip(DATA, scalings, strict=True)]
    analysis_of(table_info(data=data)).report_misfit()
    assert message in warnings_in(caplog)
    assert "Also" not in warnings_in(caplog)
    assert "SACC" not in caplog.text


def test_a_tracer_that_is_not_listed(released, caplog):
    assert len(analysis_of(table_info(tracers={"s1": BARE["s1"]})).covariance.matrix) == 4
    assert "not under `tracers`): s1 × g1, g1 × g1" in warnings_in(caplog)


def test_resuming_notices_changed_windows(released):
    info = table_info()
    info["likelihood"][LIKELIHOOD]["version"] = likelihood_of(info).get_version()
    get_model(info)
    np.savetxt("gg.txt", 1.01 * np.loadtxt("gg.txt"))
    with pytest.raises(LoggedError, match="An input file has changed"):
        get_model(info)
