"""Galaxies and randoms that two catalogues have in common."""

import numpy as np
import pytest
from cases import scaled_difference
from catalog_cases import catalog_info, scattered, tracers, write_all
from runs import analysis_of

from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.covariance.off_grid.cells import Cells, coinciding_parts, product_of_parts

SMALL = {"lmax": 15, "bandpowers": {"edges": [2, 9, 16]}}


def halves(name, **options):
    """Two tracers of which about half the rows are the same."""
    (tracer,) = tracers(name).values()
    return {
        own: tracer | {"catalog": tracer["catalog"] | {"select": {"Z": ends}} | changes}
        for own, ends, changes in (("a", [0, 0.97], {}), ("b", [0.83, 2], options))
    }


def sigmas(analysis):
    return np.sqrt(np.diag(analysis.covariance.matrix))


@pytest.mark.parametrize("name", "sgm")
@pytest.mark.parametrize("method", ["corrected", "inka", "knox", "exact"])
def test_a_copy_has_the_spectrum_and_the_errors_of_its_original(name, method):
    """In another file and order, with other weights and in single precision."""
    for table, file in zip(write_all(8000), ("sources", "lenses", "randoms"), strict=True):
        table["RA"], table["W"] = table["RA"].astype("f4"), 3 * table["W"]
        table[::-1].write(f"other_{file}.fits")
    given = {"a": tracers(name)[name], "b": tracers(name)[name]}
    for key in {"catalog", "randoms"} & set(given["b"]):
        given["b"][key]["file"] = f"other_{given['b'][key]['file']}"
    covariance = {"method": method} | ({"tolerance": 0} if method == "exact" else {})
    options = {"b_modes": False, "covariance": covariance, "nside": 16 if name == "m" else None}
    analysis = analysis_of(catalog_info(tracers=given, **SMALL | options))
    data, matrix = analysis.data.reshape(3, -1), analysis.covariance.matrix
    assert np.abs(data[1] - data[0]).max() < 1e-3 * sigmas(analysis).min()
    assert scaled_difference(matrix, np.tile(matrix[:2, :2], (3, 3))) < 0.03


@pytest.mark.parametrize("name", "sg")
def test_the_mean_and_the_covariance_are_those_of_simulations(name):
    write_all(800)
    scattered(800, 3).write("randoms.fits", overwrite=True)
    given = halves(name, weight="W * W")
    options = {"data": "fiducial", "covariance": None, "b_modes": False, "windows": "namaster"}
    analysis = analysis_of(catalog_info(tracers=given, **SMALL | options))
    vectors = simulated_vectors(analysis.fiducial, 1500)
    assert np.abs((vectors.mean(axis=0) - analysis.data) / sigmas(analysis)).max() < 0.1
    assert np.sqrt(np.mean((vectors.std(axis=0) / sigmas(analysis) - 1) ** 2)) < 0.03
    assert scaled_difference(np.cov(vectors.T), analysis.covariance.matrix) < 0.1
    assert np.corrcoef(vectors.T)[1, 3] > 0.4


def test_a_small_field_within_a_wide_one_loses_their_common_noise_with_its_mean():
    write_all(1000)
    given = {name: tracers("g")["g"] | {"bias": 0} for name in "ab"}
    for key in ("catalog", "randoms"):
        given["b"][key]["select"] = {"DEC": [-60, -15], "RA": [30, 90]}
    options = {"data": "fiducial", "b_modes": False, "spectra": [["a", "b"]]}
    vectors = simulated_vectors(
        analysis_of(catalog_info(tracers=given, **SMALL | options)).fiducial, 600
    )
    assert np.abs(vectors.mean(axis=0) / vectors.std(axis=0)).max() < 0.1


def test_the_noise_is_the_sum_over_the_rows_in_common():
    sources, *_ = write_all()
    given = halves("s", e1="0.5 * E1 + 0.1 * E2", weight="W * W")
    workspace = analysis_of(catalog_info(tracers=given)).survey.workspace
    both = sources[(sources["Z"] >= 0.83) & (sources["Z"] < 0.97)]
    w, e1, e2 = both["W"], both["E1"], both["E2"]
    noise = workspace.noise_level("a", "b") * workspace.moment("a", "b")
    assert 8 * np.pi * noise == pytest.approx(w**3 @ (e1 * (0.5 * e1 + 0.1 * e2) + e2 * e2))
    assert 4 * np.pi * workspace.mask_self_pairs("a", "b") == pytest.approx(np.sum(w**3))


def test_parts_count_no_row_twice():
    rng = np.random.default_rng(0)
    places = np.column_stack([np.arccos(rng.uniform(-1, 1, 30000)), rng.uniform(0, 6.28, 30000)])
    weights = rng.random(30000)
    cells = Cells.of([(places, weights, weights)], 16)
    parts = cells.in_parts([(places, weights)])
    expected = cells.product([(1, 0)] * 3).mean()
    assert product_of_parts([parts] * 3).mean() == pytest.approx(expected, rel=0.015)
    assert coinciding_parts(parts, parts) == pytest.approx(weights @ weights, rel=0.04)


def test_shapes_that_are_turned_by_45_degrees_have_their_e_modes_in_b():
    write_all()
    given = {"a": tracers("s")["s"], "b": tracers("s")["s"]}
    given["b"]["catalog"] |= {"e1": "-E2", "e2": "E1"}
    analysis = analysis_of(catalog_info(tracers=given, **SMALL))
    found = {block.spectrum[:3]: analysis.data[place] for block, place in analysis.selection}
    np.testing.assert_allclose(found["a", "b", "EB"], found["a", "a", "EE"], rtol=1e-4)
    np.testing.assert_allclose(found["a", "b", "BE"], -found["a", "a", "BB"], rtol=1e-4)
