"""The short cuts in the transforms on rings, each against the plain way."""

import healpy as hp
import numpy as np
import pytest

from cobaya_pclcov.covariance import (
    Bands,
    Estimator,
    Field,
    Sphere,
    Workspace,
    list_spectra,
    pixel_windows,
    spill,
)
from cobaya_pclcov.covariance.geometry import cylinder, rings
from cobaya_pclcov.covariance.geometry.cylinder import Cylinder
from cobaya_pclcov.covariance.geometry.mask_spectra import resized
from cobaya_pclcov.covariance.pixel_workspace import for_windows


def counts(nside, seed=0):
    """Over the north pole and the edge of the belt."""
    x, _, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    return np.random.default_rng(seed).poisson(1.5, len(x)) * (x + z > 0.7) * 1.0


def test_local_iterations_are_those_of_the_whole_sphere():
    mask, geometry = counts(512), Sphere(512)
    plain = change = geometry.analysis(mask[None], 0)
    expected = plain.copy()
    for _ in range(3):
        change = change - geometry.analysis(geometry.synthesis(change, 0), 0)
        expected += change
    expected, plain = hp.alm2cl(expected[0]), hp.alm2cl(plain[0])
    found = hp.alm2cl(geometry.mask_transform(mask))
    assert np.abs(found / expected - 1).max() < 1e-5 < 0.05 < np.abs(plain / expected - 1).max()


def test_local_iterations_with_fewer_orders_than_blocks():
    mask, geometry = counts(512), Sphere(512, lmax=10)
    expected = hp.map2alm(mask, lmax=10, iter=3)
    np.testing.assert_allclose(geometry.mask_transform(mask), expected, atol=1e-7)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("lmax", [10, 47, 90])
def test_sparse_analysis_against_healpy(spin, lmax, monkeypatch):
    monkeypatch.setattr(rings, "_BLOCK", 300)
    maps = np.array([counts(16, seed) for seed in range(3)])
    found = resized(Sphere(16).low_modes(maps[1:] if spin else maps[:1], spin, lmax), min(lmax, 64))
    expected = hp.map2alm(maps, lmax=min(lmax, 64), iter=0)[slice(1, 3) if spin else slice(1)]
    np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("spin", [0, 2])
def test_a_cut_out_is_its_whole_rings_with_zeros(spin, monkeypatch):
    """At an lmax that is beyond half the rings' size."""
    monkeypatch.setattr(rings, "_BLOCK", 300)
    theta, rng = np.radians(np.arange(100, 130, 3.0)), np.random.default_rng(0)
    cut = Cylinder(theta, 120, 0.3, (-20, 21), np.ones(10), lmax=70)
    plain = rings.Rings(theta, np.full(10, 120), np.full(10, 0.3), cut.areas[::21])
    maps = rng.normal(size=(1 + spin // 2, cut.n_pixels))
    modes = plain.analysis(np.array([cut.for_keys(row) for row in maps]), spin, 70)
    np.testing.assert_allclose(cut.analysis(maps, spin), modes, atol=1e-13)
    whole = plain.synthesis(modes, spin, 70).reshape(-1, 10, 120)[..., np.arange(-20, 1)]
    np.testing.assert_allclose(cut.synthesis(modes, spin), whole.reshape(maps.shape), atol=1e-11)
    pixels = np.arange(cut.n_pixels)
    np.testing.assert_array_equal(cut.pixels_at(cut.places_of(pixels)), pixels)
    assert cut.pixels_at(np.array([[theta[3], 0.4]])) == -1


def test_a_small_grid_couples_to_low_multipoles_as_the_map_does():
    full, mask, rng = Sphere(32, lmax=30), counts(32), np.random.default_rng(0)
    small = full.reduced(30, 8)
    weights = small.resampled(full.low_modes(mask[None], 0, small.mask_depth))
    modes = rng.normal(size=(2, len(full.is_real))) * full.per_mode(full.ells <= 8) + 0j
    expected = full.analysis(mask * full.synthesis(modes, 2), 2)
    found = small.analysis_below(weights * small.synthesis(modes, 2), 2, 25)
    np.testing.assert_allclose(found, expected * full.per_mode(full.ells <= 25), atol=1e-12)
    assert small.n_pixels < 0.45 * full.reduced(30).n_pixels


@pytest.mark.parametrize("kind", ["counts", "stripes"])
def test_far_spectra_give_the_leak_of_the_exact_ones(kind, monkeypatch):
    """Of a flat spectrum beyond the near multipoles, and of one that is red at all of them."""
    theta, rng = np.radians(np.arange(80, 110, 0.1)), np.random.default_rng(0)
    geometry = Cylinder(theta, 3600, 0.0, (0, 400), np.ones(300))
    mask, other = 1.0 * rng.poisson(1.5, (2, geometry.n_pixels))
    if kind == "stripes":
        mask = 1.0 * (np.arange(len(mask)) % 400 % 7 > 1)
    fields = {"g": Field(mask), "s": Field(mask * other, 2)}
    workspace, ells = Workspace(geometry, fields, Bands([10, 30, 50])), geometry.ells
    pairs, red = [("g", "g"), ("s", "s"), ("g", "s")], 1 / (ells + 10)
    exact = [pixel_windows(workspace, *pair) for pair in pairs]
    monkeypatch.setattr(cylinder, "_LEAST_FAR", 400)
    far = [pixel_windows(workspace, *pair) for pair in pairs]
    for expected, found in zip(exact[:2], far, strict=False):
        leaks = [x[0, :, 0] @ (ells > 200) for x in (expected, found)]
        assert leaks[0].min() > 0.05
        assert 0 < np.abs(leaks[1] / leaks[0] - 1).max() < 0.002
    for expected, found in zip(exact, far, strict=True):
        np.testing.assert_allclose(found @ red, expected @ red, atol=1e-4 * (expected @ red).max())
    sums = for_windows(workspace, workspace.geometry, list_spectra(workspace.spins))
    xi = sums.mask_correlation("s", "s")
    coupled = sums.kernels.band_average(sums.kernels.couple(xi, "sum", red))
    np.testing.assert_allclose(coupled, sums.kernels.per_ell(xi, "sum") @ red, rtol=1e-10)


def test_measuring_in_single_precision_and_on_disk(monkeypatch):
    fields = {"g": Field(counts(16), noise=0), "s": Field(counts(16, 1), 2, noise=0)}
    workspace, rng = Workspace(Sphere(16), fields, Bands([2, 12, 30])), np.random.default_rng(0)
    maps = {"g": rng.normal(size=3072), "s": rng.normal(size=(2, 3072))}
    spectra = list_spectra(workspace.spins, b_modes=True)
    expected = Estimator(workspace, spectra)(maps)
    monkeypatch.setattr(rings, "COMPACT_FROM", 0)
    monkeypatch.setattr(spill, "_MOST", 5e3)
    error = np.abs(Estimator(workspace, spectra)(maps) - expected).max()
    assert 0 < error < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("top", [9, 10])
def test_batches_in_single_precision(size, top):
    """With and without a ring on the equator, and in units that single precision cannot hold."""
    grid, rng = Sphere(64).reduced(40, top), np.random.default_rng(0)
    skies = 1e-60 * rng.normal(size=(3, size, 2 * len(grid.is_real))).view(complex)
    skies.imag[..., grid.is_real] = 0
    weights = 1e110 * rng.random((3, grid.n_pixels))

    def change(index, maps):
        maps *= weights[index]

    wanted = grid.per_mode((grid.ells >= 19) & (grid.ells < 35))
    expected = grid.through_pixels(skies, change, 19, 35)[..., wanted]
    grid = grid.for_batches([0, 2], 8)
    error = np.abs(grid.through_pixels(skies, change, 19, 35)[..., wanted] - expected).max()
    assert 0 < error < 1e-6 * np.abs(expected).max()
