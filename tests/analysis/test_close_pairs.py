"""The fine structure of a catalogue's weights, and randoms that two tracers have in common."""

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from catalog_cases import catalog_info, tracers
from runs import analysis_of, warnings_in

from cobaya_pclcov.covariance.off_grid import close_pairs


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
    monkeypatch.setattr(close_pairs, "_BATCH", 3000)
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
    assert ("the same randoms" in warnings_in(caplog)) == (kind != "others")
    assert abs(analysis.data[1]) < 0.2 * workspace.noise["g"].level  # they make about half of it
