"""The fine structure of a catalogue's weights, and randoms that two tracers have in common."""

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from catalog_cases import catalog_info, tracers
from runs import analysis_of

from cobaya_pclcov.covariance.off_grid import close_pairs, patches
from cobaya_pclcov.covariance.off_grid.point_sets import PointSet, Rows


def patch(count, seed, inside=None):
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(10, 50, count), np.degrees(np.arcsin(rng.uniform(-0.3, 0.3, count)))
    weights, (e1, e2) = rng.uniform(0.5, 1.5, count), rng.normal(size=(2, count))
    table = Table({"RA": ra, "DEC": dec, "W": weights, "E1": e1, "E2": e2, "U": rng.random(count)})
    return table if inside is None else table[inside[hp.ang2pix(64, ra, dec, lonlat=True)]]


def test_the_model_does_not_depend_on_lmax():
    """Half the area is in holes of a degree."""
    inside = np.random.default_rng(0).random(12 * 64**2) > 0.5
    for seed, name in enumerate(("sources", "lenses", "randoms")):
        patch(30000, seed, inside).write(f"{name}.fits")

    def coupled(lmax):
        """The matrix that decouples does depend on it."""
        options = {"lmax": lmax, "bandpowers": {"edges": [2, 18, 34]}, "b_modes": False}
        analysis = analysis_of(catalog_info("g", "s", **options))
        blocks = [(block.spectrum, place) for block, place in analysis.selection]
        matrices = [analysis.survey.workspace.coupling(*s.pair).matrix[0, :, 0] for s, _ in blocks]
        vector = analysis.fiducial.vector
        return [matrix @ vector[place] for matrix, (_, place) in zip(matrices, blocks, strict=True)]

    np.testing.assert_allclose(coupled(40), coupled(250), rtol=0.015)


@pytest.mark.parametrize("kind", ["weights", "cut", "copy", "others"])
def test_the_noise_of_randoms_in_common_is_found(kind, monkeypatch, caplog):
    monkeypatch.setattr(patches, "_BATCH", 3000)
    (randoms := patch(4000, 0)).write("randoms.fits")
    patch(4000, 1).write("lenses.fits")
    patch(4000, 2).write("more.fits")
    copy = randoms[:3000][::-1]
    copy["RA"], copy["DEC"] = copy["RA"].astype("f4"), copy["DEC"].astype("f4")
    copy.write("copy.fits")
    patch(4000, 3).write("others.fits")
    weights = randoms["W"]
    own, products = {
        "weights": ({"weight": "U"}, weights @ randoms["U"]),
        "cut": ({"select": {"U": [0, 0.5]}}, np.sum(weights[randoms["U"] < 0.5] ** 2)),
        "copy": ({"file": "copy.fits"}, np.sum(weights[:3000] ** 2)),
        "others": ({"file": "others.fits"}, 0),
    }[kind]
    g = tracers("g")["g"]
    h = g | {"catalog": g["catalog"] | {"file": "more.fits"}, "randoms": g["randoms"] | own}
    options = {"lmax": 60, "bandpowers": {"edges": [2, 20, 61]}, "spectra": [["g", "h"]]}
    analysis = analysis_of(catalog_info(tracers={"g": g, "h": h}, **options))
    workspace = analysis.survey.workspace
    assert 4 * np.pi * workspace.mask_self_pairs("g", "h") == pytest.approx(products, rel=0.01)
    assert ("g and h have randoms in common" in caplog.text) == (kind != "others")
    assert abs(analysis.data[1]) < 0.2 * workspace.noise["g"].level  # they make about half of it


def pairs_of(*tables):
    def points(key, table):
        weights = np.array(table["W"])
        places = np.radians(np.column_stack([90 - table["DEC"], table["RA"]]))
        rows = Rows(places, weights, weights[None])
        return PointSet(key, lambda _: [rows], lambda function, *given: function(*given), 16, 40)

    return close_pairs.ClosePairs.of([points(str(i), table) for i, table in enumerate(tables)])


def test_the_sums_are_those_over_all_pairs(monkeypatch):
    monkeypatch.setattr(patches, "_BATCH", 200)
    monkeypatch.setattr(patches, "_ASKEW", np.eye(3))
    tables = [patch(300, seed) for seed in range(2)]
    for table in tables:  # at all distances from one another
        table["RA"], table["DEC"] = 30 + table["E1"] * 1e-4 ** table["U"], 5 + table["E2"] / 1e3
    found = pairs_of(*tables).sums
    for order, sums in enumerate(found):
        cells = [hp.ang2pix(2**order, t["RA"], t["DEC"], nest=True, lonlat=True) for t in tables]
        for i, j in np.ndindex(2, 2):
            expected = tables[i]["W"] @ np.equal.outer(cells[i], cells[j]) @ tables[j]["W"]
            assert sums[i, j] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("shared", [0, 20000])
def test_randoms_that_meet_on_a_lattice_are_not_in_common(shared):
    """A third of them do, by chance."""
    table = patch(80000 - shared, 0)
    table["RA"], table["DEC"] = table["RA"].round(1), table["DEC"].round(1)
    found = pairs_of(table[:40000], table[-40000:]).coinciding("0", "1")
    assert found == pytest.approx(np.sum(table["W"][40000 - shared : 40000] ** 2), abs=600)
