"""The analytic covariances against closed forms, direct sums and their own symmetries."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from cases import SPINS, flat_case, make_signal, scaled_difference, sphere_case, sphere_mask
from sympy.physics.wigner import wigner_3j

from cobaya_pclcov.covariance import (
    Bands,
    Estimator,
    Field,
    InputError,
    Spectrum,
    Sphere,
    Workspace,
    gaussian_covariance,
    list_spectra,
)

METHODS = ["nka", "inka", "corrected", "spin0", "knox"]
SPECTRA = list_spectra(SPINS, b_modes=True)


@pytest.fixture(scope="module", params=[sphere_case, flat_case])
def case(request):
    workspace = request.param()
    ells = workspace.geometry.ells
    return workspace, make_signal(ells, knee=ells[-1] / 10, b_modes=True)


def with_fields(workspace, change):
    fields = {name: change(field) for name, field in workspace.fields.items()}
    return Workspace(workspace.geometry, fields, workspace.bands)


def test_kernels_equal_sums_of_3j_symbols():
    workspace = sphere_case(4, (2, 6, 10), lmax=9)
    masks = (workspace.fields[name].mask for name in ("s1", "s2"))
    power = hp.anafast(*masks, lmax=9, iter=3) * (2 * np.arange(10) + 1) / (4 * np.pi)
    symbol = cache(lambda a, b, c, m: float(wigner_3j(a, b, c, m, -m, 0)))
    three_j = {
        m: np.array([symbol(*index, m) for index in np.ndindex(10, 10, 10)]).reshape(10, 10, 10)
        for m in (0, 2)
    }
    parity = (-1) ** np.indices((10, 10, 10)).sum(axis=0)
    products = {
        "00": three_j[0] ** 2,
        "02": three_j[0] * three_j[2],
        "sum": three_j[2] ** 2,
        "diff": three_j[2] ** 2 * parity,
    }
    for kind, product in products.items():
        expected = workspace.band_means @ (product @ power) * (2 * np.arange(10) + 1)
        found = workspace.kernels.per_ell(workspace.mask_correlation("s1", "s2"), kind)
        np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("method", [m for m in METHODS if m != "corrected"])  # it sees the pixels
def test_full_sky_gives_the_closed_form(method):
    fields = {"g1": Field(np.ones(3072), 0, noise=0.02), "s1": Field(np.ones(3072), 2, noise=0.01)}
    workspace = Workspace(Sphere(16, lmax=20, mask_iterations=10), fields, Bands(range(2, 22)))
    signal = make_signal(workspace.geometry.ells, {"g1": 0, "s1": 2})
    gg, ge, ee = (signal[pair][0, 0, 2:] for pair in signal)
    gg, ee, zero = gg + 0.02, ee + 0.01, 0 * gg
    blocks = [
        [2 * gg**2, 2 * gg * ge, 2 * ge**2, zero],
        [2 * gg * ge, gg * ee + ge**2, 2 * ge * ee, zero],
        [2 * ge**2, 2 * ge * ee, 2 * ee**2, zero],
        [zero, zero, zero, zero + 2 * 0.01**2],
    ]
    expected = np.block([[np.diag(b / (2 * np.arange(2, 21) + 1)) for b in row] for row in blocks])
    spectra = [*list_spectra(workspace.spins), Spectrum("s1", "s1", "BB")]
    found = gaussian_covariance(workspace, signal, spectra, method=method)
    assert scaled_difference(found, expected) < 1e-9


def test_knox_counts_the_modes_inside_the_mask():
    mask = sphere_mask(16, 0) > 0
    workspace = Workspace(Sphere(16), {"g": Field(mask, noise=1.0)}, Bands([10, 20]))
    found = gaussian_covariance(
        workspace, {("g", "g"): np.ones(48)}, [Spectrum("g", "g", "00")], method="knox"
    )
    assert found[0, 0] == pytest.approx(2 * 2**2 / ((2 * 14.5 + 1) * 10 * mask.mean()))


def test_spin0_treats_e_modes_as_a_scalar(case):
    workspace, signal = case
    scalars = with_fields(workspace, lambda field: replace(field, spin=0))
    e_modes = {
        pair: spectra[0, 0] * (workspace.geometry.ells >= 2) for pair, spectra in signal.items()
    }
    expected = gaussian_covariance(scalars, e_modes, list_spectra(scalars.spins), method="nka")
    found = gaussian_covariance(workspace, e_modes, list_spectra(SPINS), method="spin0")
    assert scaled_difference(found, expected) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_symmetry_mask_scaling_and_order(case, method):
    workspace, signal = case
    reference = gaussian_covariance(workspace, signal, SPECTRA, method=method)
    np.testing.assert_allclose(reference, reference.T, rtol=1e-13)
    scaled = with_fields(workspace, lambda f: replace(f, mask=f.mask * (1e-9 if f.spin else 2e4)))
    assert (
        scaled_difference(gaussian_covariance(scaled, signal, SPECTRA, method=method), reference)
        < 1e-10
    )
    swapped = [Spectrum(s.b, s.a, s.component[::-1]) for s in reversed(SPECTRA)]
    order = np.arange(len(reference)).reshape(len(SPECTRA), -1)[::-1].ravel()
    found = gaussian_covariance(workspace, signal, swapped, method=method)
    assert scaled_difference(found[np.ix_(order, order)], reference) < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_cut_bands_still_take_part_in_decoupling(case, method):
    workspace, signal = case
    whole = gaussian_covariance(workspace, signal, SPECTRA, method=method)
    index = SPECTRA.index(Spectrum("s1", "s2", "EE"))
    cut = gaussian_covariance(
        workspace, signal, [Spectrum("s1", "s2", "EE", (1, 2))], method=method
    )
    points = index * len(workspace.bands) + np.array([1, 2])
    assert scaled_difference(cut, whole[np.ix_(points, points)]) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_the_descriptions_of_one_white_noise_agree(case, method):
    workspace, signal = case
    geometry = workspace.geometry
    reference = gaussian_covariance(workspace, signal, SPECTRA, method=method)
    for describe in (
        lambda f: {"noise": np.full(len(geometry.ells), f.noise)},
        lambda f: {"coupled_noise": f.noise * np.mean(f.mask**2)},
        lambda f: {"noise_variance": np.full(geometry.shape, f.noise / geometry.pixel_area)},
    ):
        other = with_fields(workspace, lambda f, d=describe: Field(f.mask, f.spin, **d(f)))
        found = gaussian_covariance(other, signal, SPECTRA, method=method)
        assert scaled_difference(found, reference) < 1e-10


def test_each_mask_and_product_is_transformed_once(monkeypatch):
    seen, transform = [], Sphere.mask_transform
    monkeypatch.setattr(Sphere, "mask_transform", lambda s, m: seen.append(m) or transform(s, m))
    masks = [sphere_mask(16, 0), sphere_mask(16, 1) > 0]
    fields = {n: Field(masks[int(n[1]) - 1].copy(), spin, noise=1) for n, spin in SPINS.items()}
    workspace = Workspace(Sphere(16), fields, Bands([2, 12, 30]))
    workspace.coupling("g1", "s2")
    gaussian_covariance(workspace, make_signal(workspace.geometry.ells), SPECTRA)
    assert len(seen) == 4  # w₁, w₂, w₁² and w₁w₂: the second mask is its own square


@pytest.mark.parametrize("spin", [0, 2])
def test_pixel_window_equals_the_power_of_single_pixels(spin):
    parents = hp.ring2nest(128, np.arange(12 * 128**2)) // 32**2
    power = 0
    for pixel, share in [(p, 2 / 48) for p in range(16)] + [(p, 1 / 48) for p in range(64, 80)]:
        power += share * hp.anafast(1.0 * (parents == pixel), lmax=11, iter=0)
    expected = np.sqrt(power / power[0])
    found = Sphere(4).pixel_window(spin)
    if spin:  # near the scalar window, with ℓ(ℓ + 1) − 4 in place of ℓ(ℓ + 1)
        ell = np.arange(12)
        expected = np.interp(ell * (ell + 1) - 4, ell * (ell + 1), expected)
    np.testing.assert_allclose(found[spin:], expected[spin:], rtol=5e-3 if spin else 1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Field(-np.ones(12)), "not negative"),
        (lambda: Field(np.zeros(12)), "zero everywhere"),
        (lambda: Field(np.ones(12), noise=1, coupled_noise=1), "only one of"),
        (lambda: Bands([5, 3]), "increasing"),
        (lambda: Bands.logarithmic(2, 20, 30), "do not fit"),
        (lambda: sphere_case(edges=(2, 60)), "beyond lmax"),
        (lambda: sphere_case(edges=(0, 2, 20)).coupling("s1", "s1"), "holds no mode"),
        (lambda: flat_case(edges=(10, 20, 500)), "holds no Fourier mode"),
        (lambda: gaussian_covariance(sphere_case(), {}, SPECTRA), "lacks the pair"),
        (lambda: Estimator(sphere_case(), SPECTRA[:1])({"g1": np.full(3072, np.nan)}), "finite"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_bands_too_narrow_for_the_mask():
    cap = hp.pix2vec(16, np.arange(3072))[2] > 0.8
    workspace = Workspace(Sphere(16), {"g": Field(cap)}, Bands.linear(2, 47, 1))
    with pytest.raises(InputError, match=r"too narrow.*Widen"):
        workspace.coupling("g", "g")


def test_the_library_imports_neither_cobaya_nor_ccl():
    code = "import sys, cobaya_pclcov.covariance; print({'cobaya', 'pyccl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
