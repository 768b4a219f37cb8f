"""The super-sample and connected terms against CCL's integrals, and their own symmetries."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from cases import scaled_difference, sphere_mask
from halo_reference import BANDS, MASKS, STORED
from scipy import special
from scipy.linalg import block_diag

from cobaya_pclcov.covariance import (
    Bands,
    Field,
    Flat,
    HaloModel,
    InputError,
    Sphere,
    Workspace,
    gaussian_covariance,
    list_spectra,
    non_gaussian_covariance,
)
from cobaya_pclcov.covariance.fields import Window, pairs_of
from cobaya_pclcov.covariance.non_gaussian import terms
from cobaya_pclcov.covariance.non_gaussian.footprints import Footprints
from cobaya_pclcov.spectra.cosmology import Calculator
from cobaya_pclcov.spectra.halo_model import HaloSettings, halo_tables
from cobaya_pclcov.spectra.projection import Projection
from cobaya_pclcov.spectra.reach import limber_grid
from cobaya_pclcov.spectra.settings import Settings
from cobaya_pclcov.spectra.tracers import Curve, Distribution, Tracer

TRACERS = {
    "g": Tracer("g", "density", Distribution.gaussian(0.5, 0.1), bias=1.6),
    "s": Tracer("s", "shear", Distribution.gaussian(0.9, 0.15)),
}
SPECTRA = list_spectra({"g": 0, "s": 2})
PAIRS = pairs_of(SPECTRA)
GRID = limber_grid(TRACERS.values(), 5000)
TABLES = partial(Calculator(Settings("eisenstein_hu")).tables, {}, GRID)
BENCHMARK = Path(__file__).parents[4] / "shared" / "data" / "halo_model"


@pytest.fixture(scope="module")
def inputs():
    tables = TABLES()
    model = HaloModel(**halo_tables(tables, HaloSettings(), connected=True))
    return model, Projection(TRACERS, PAIRS, GRID, 0.62).sightlines(tables, {})


def workspace_of(masks, edges=(2, 10, 30, 64)):
    fields = {name: Field(mask, TRACERS[name].spin, noise=1e-9) for name, mask in masks.items()}
    return Workspace(Sphere(hp.get_nside(masks["g"])), fields, Bands(edges))


def test_every_block_against_ccl(inputs):
    footprints = Footprints(Sphere(32), MASKS, PAIRS)
    found = terms.project_terms(footprints, *inputs, SPECTRA, [Window(*BANDS)] * 3, terms.TERMS)
    expected = np.load(STORED)
    sigma = np.sqrt(np.diag(expected["ssc"] + expected["connected"]))
    for name, matrix in found.items():
        assert np.abs((matrix - expected[name]) / np.outer(sigma, sigma)).max() < 0.02, name


def test_windows_scaling_order_and_grids(inputs, monkeypatch):
    workspace = workspace_of(MASKS)
    found = non_gaussian_covariance(workspace, *inputs, SPECTRA)
    scaled = workspace_of({"g": 1e4 * MASKS["g"], "s": 1e-3 * MASKS["s"]})
    swapped = [s._replace(a=s.b, b=s.a, component=s.component[::-1]) for s in SPECTRA[::-1]]
    order = np.arange(9).reshape(3, 3)[::-1].ravel()
    other = non_gaussian_covariance(scaled, *inputs, swapped)
    ells = workspace.geometry.ells
    footprints = Footprints(workspace.geometry, MASKS, PAIRS)
    per_ell = terms.project_terms(
        footprints, *inputs, SPECTRA, [Window(ells, np.eye(96))] * 3, terms.TERMS
    )
    windows = block_diag(*(workspace.coupling(*pair).windows[0, :, 0] for pair in PAIRS))
    monkeypatch.setattr(terms, "CHI_STEP", terms.CHI_STEP / 2)
    finer = non_gaussian_covariance(workspace, *inputs, SPECTRA)
    for name, matrix in found.items():
        assert scaled_difference(other[name][np.ix_(order, order)], matrix) < 1e-9
        assert scaled_difference(windows @ per_ell[name] @ windows.T, matrix) < 1e-9
        assert scaled_difference(finer[name], matrix) < 0.003
    nodes = Projection(TRACERS, PAIRS, GRID, 0.62).spectra(TABLES(), {})
    signal = dict(zip(PAIRS, nodes @ GRID.ell_interpolation(ells).T, strict=True))
    total = sum(found.values(), gaussian_covariance(workspace, signal, SPECTRA))
    assert np.linalg.eigvalsh(total / np.sqrt(np.outer(*[np.diag(total)] * 2)))[0] > 0


@pytest.mark.parametrize("noise", ["counts", "gaps"])
def test_noise_in_the_weights_is_no_part_of_the_footprint(inputs, noise):
    rng, smooth = np.random.default_rng(0), 1.0 * (sphere_mask(128, 0) > 0)
    draw = {
        "counts": lambda: rng.poisson(1.5 * smooth),
        "gaps": lambda: rng.binomial(1, 0.7 * smooth),
    }
    windows = [Window(np.array([20.0, 200]), np.eye(2))] * 3
    expected, found = (
        terms.project_terms(
            Footprints(Sphere(128), masks, PAIRS), *inputs, SPECTRA, windows, terms.TERMS
        )
        for masks in (dict.fromkeys("gs", smooth), {name: 1.0 * draw[noise]() for name in "gs"})
    )
    for name in terms.TERMS:
        np.testing.assert_allclose(np.diag(found[name]), np.diag(expected[name]), rtol=0.05)


def test_a_flat_disc_has_the_window_of_its_closed_form(inputs):
    """It fills its box, whose own modes could not describe it."""
    radius, (y, x) = 0.05, np.indices((250, 420))
    disc = np.hypot((y - 124.5) / 125, (x - 209.5) / 210) < 1
    footprints = Footprints(
        Flat(disc.shape, (radius / 125, -radius / 210)), {"s": disc}, [("s", "s")]
    )
    assert footprints.inverse_area[0, 0] == pytest.approx(1 / (np.pi * radius**2), rel=2e-3)
    model, chi, fine = inputs[0], np.array([30.0, 300, 3000]), np.arange(0.25, 20000, 0.5)
    ells, window = footprints.windows()
    exact = (2 * special.j1(fine * radius) / (fine * radius)) ** 2 * fine * 0.5 / (2 * np.pi)
    np.testing.assert_allclose(
        model.along_limber(model.linear, chi, ells) @ window[0, 0],
        model.along_limber(model.linear, chi, fine - 0.5) @ exact,
        rtol=0.01,
    )


@pytest.mark.skipif(not BENCHMARK.is_dir(), reason="the public data are not here")
def test_the_super_sample_matrix_of_another_code():
    """B. Joachimi's, from CCL's benchmarks. With this response, CCL's own integral is off by 8.5%
    at ℓ = 4000: see docs/accuracy.md."""
    nz = Distribution.tabulated(Curve(*np.loadtxt(BENCHMARK / "ssc_WL_nofz.txt").T))
    tracers, ells = {"s": Tracer("s", "shear", nz)}, np.loadtxt(BENCHMARK / "ssc_WL_ell.txt")
    grid, params = limber_grid(tracers.values(), 5000), {"omegam": 0.3, "omegab": 0.05, "H0": 70}
    tables = Calculator(Settings()).tables(params | {"ns": 0.97, "sigma8": 0.8}, grid)
    sightlines = Projection(tracers, [("s", "s")], grid, 0.62).sightlines(tables, {})
    sightlines.kernels["s"] = [k._replace(factor=np.ones_like) for k in sightlines.kernels["s"]]
    disc = hp.pix2vec(128, np.arange(12 * 128**2))[0] > 0.9
    found = terms.project_terms(
        Footprints(Sphere(128), {"s": disc}, [("s", "s")]),
        HaloModel(**halo_tables(tables, HaloSettings(), connected=False)),
        sightlines,
        SPECTRA[2:],
        [Window(ells, np.eye(len(ells)))],
        ["ssc"],
    )
    expected = np.loadtxt(BENCHMARK / "ssc_WL_cov_matrix.txt")
    errors = np.abs(found["ssc"] / expected - 1)
    assert errors[:5, :5].max() < 0.015
    assert errors.max() < 0.086


def test_bad_input(inputs):
    (model, sightlines), workspace = inputs, workspace_of(MASKS)
    for make, message in [
        (lambda: replace(model, k=np.linspace(1, 2, len(model.k))), "equal steps"),
        (lambda: replace(model, response=-model.response), "response .* must be positive"),
        (lambda: non_gaussian_covariance(workspace, *inputs, SPECTRA, terms=["scc"]), "'ssc'"),
        (
            lambda: non_gaussian_covariance(
                workspace, replace(model, trispectrum=None), sightlines, SPECTRA
            ),
            "needs the trispectrum",
        ),
        (
            lambda: non_gaussian_covariance(
                workspace, model, sightlines._replace(kernels={}), SPECTRA
            ),
            "lack the kernels of 'g'",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            make()
