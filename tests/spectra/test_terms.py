"""The terms beyond Limber, linear bias and a flat universe: against CCL, CAMB and direct sums."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pyccl as ccl
import pytest
from ccl_model import ccl_spectra
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from cobaya_pclcov.spectra.cosmology import Calculator
from cobaya_pclcov.spectra.projection import Projection
from cobaya_pclcov.spectra.reach import limber_grid
from cobaya_pclcov.spectra.settings import Settings
from cobaya_pclcov.spectra.tracers import Curve, Distribution, Tracer

ELLS = np.array([2, 7, 20, 50, 111, 200, 400, 1500])
TRACERS = {
    "g": Tracer("g", "density", Distribution.gaussian(0.75, 0.04), bias=1.5),
    "h": Tracer("h", "density", Distribution.gaussian(0.6, 0.1), bias=1.2, magnification=0.9),
    "s": Tracer("s", "shear", Distribution.gaussian(0.7, 0.12)),
    "t": Tracer("t", "shear", Distribution.gaussian(0.9, 0.15)),
}
DISTORTED = {n: replace(t, rsd=t.type == "density") for n, t in TRACERS.items()}
COSMOLOGY = {"Omega_c": 0.27, "Omega_b": 0.045, "h": 0.67, "n_s": 0.96, "sigma8": 0.8402}
BIASES = {"g_b2": 0.7, "g_bs2": -0.6, "g_bk2": 0.5, "h_b2": -0.4, "h_bs2": 0.3, "g_shot": 2e-8}
TATT = {"A_IA": 1.2, "eta_IA": -1.0, "A2_IA": -1.5, "eta2_IA": 2.0, "bias_TA": 1.3, "t_A_IA": -0.7}
MOVED = {"g_stretch": 0.8, "g_dz": 0.02, "s_stretch": 1.2, "s_dz": -0.01, "t_m": 0.03}


@pytest.fixture(scope="module")
def cosmo():
    return ccl.Cosmology(**COSMOLOGY)


def ours(tracers, params, ells=ELLS, settings=None, **options):
    pairs = list(combinations_with_replacement(tracers, 2))
    grid = limber_grid(tracers.values(), ELLS[-1])
    projection = Projection(tracers, pairs, grid, 0.62, b_modes=True, **options)
    nodes = projection.spectra(Calculator(settings or Settings()).tables(params, grid), params)
    return dict(zip(projection.rows, nodes @ grid.ell_interpolation(ells).T, strict=True))


def errors(found, expected):
    """Over √(C_aa C_bb) of the E modes."""
    return np.array(
        [
            (found[a, b, mode] - spectrum) / np.sqrt(expected[a, a, "E"] * expected[b, b, "E"])
            for (a, b, mode), spectrum in expected.items()
        ]
    )


@pytest.mark.parametrize(
    ("tracers", "params"),
    [
        (TRACERS, BIASES),
        (TRACERS, TATT),
        (TRACERS, MOVED),
        (DISTORTED, {}),
        (DISTORTED, BIASES | TATT | MOVED),
    ],
    ids=["bias", "tatt", "stretch", "rsd", "all"],
)
def test_limber_terms_against_ccl(cosmo, tracers, params):
    found, expected = ours(tracers, params), ccl_spectra(cosmo, tracers, params, ELLS)
    assert np.abs(errors(found, expected)).max() < 2e-3
    assert np.abs(errors(ours(TRACERS, {}), expected)).max() > 0.02
    if "A2_IA" in params:
        np.testing.assert_allclose(found["s", "t", "B"], expected["s", "t", "B"], rtol=2e-3)


def test_all_terms_beyond_limber_against_ccl(cosmo):
    params, ells = BIASES | TATT | MOVED, ELLS[1:]
    expected = ccl_spectra(cosmo, DISTORTED, params, ells, non_limber=200, fkem={"fkem_Nchi": 4000})
    assert np.abs(errors(ours(DISTORTED, params, ells, non_limber=200), expected)).max() < 2e-3


def bessel_sums(cosmo, tracers, ell, a_ia):
    """Linear theory, with every integral as a plain sum. Lensing beyond the last k is Limber's."""
    reach = cosmo.comoving_radial_distance(1 / 1101) if "k" in tracers else 5000
    chi = np.arange(reach, 0, -4.0)[::-1]
    a = cosmo.scale_factor_of_chi(chi)
    z, growth, h0 = 1 / a - 1, cosmo.growth_factor(a), 0.67 / 2997.92458
    k = np.append(np.geomspace(1e-5, 1e-3, 40)[:-1], np.arange(1e-3, 0.2, 0.8 / reach))
    x = np.outer(k, chi)
    plain, slope = spherical_jn(ell, x), spherical_jn(ell, x, derivative=True)
    bend = -2 * slope / x - (1 - ell * (ell + 1) / x**2) * plain
    transfers, near = {}, {}
    for name, tracer in tracers.items():
        galaxies = tracer.nz(z) * cosmo.h_over_h0(a) if tracer.nz else 1.0 * (chi == chi[-1])
        galaxies /= 4 * galaxies.sum()
        behind = 4 * (np.cumsum(galaxies[::-1]) - chi[::-1] * np.cumsum((galaxies / chi)[::-1]))
        lensing = 1.5 * 0.315 * h0**2 * chi / a * behind[::-1] * growth
        if tracer.type == "density":
            lensing *= ell * (ell + 1) * (5 * (tracer.magnification or 0.4) - 2)
            rest = plain @ (tracer.bias * galaxies * growth)
            rest -= bend @ (cosmo.growth_rate(a) * galaxies * growth)
        elif tracer.type == "shear":
            lensing -= a_ia * 0.0138768 * 0.315 * galaxies
            lensing, rest = lensing * np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)), 0
        else:
            lensing, rest = lensing * ell * (ell + 1), 0
        transfers[name] = 4 * (plain / x**2 @ lensing + rest)
        near[name] = lensing / (ell + 0.5) ** 2 * (chi < (ell + 0.5) / k[-1])
    weight = 2 / np.pi * k**2 * cosmo.linear_matter_power(k, 1.0)
    beyond = 4 * cosmo.linear_matter_power((ell + 0.5) / chi, 1.0) / chi**2
    return {
        (p, q, "E"): np.trapezoid(weight * transfers[p] * transfers[q], k)
        + beyond @ (near[p] * near[q])
        for p, q in combinations_with_replacement(tracers, 2)
    }


@pytest.mark.parametrize("ell", [2, 13, 50])
def test_beyond_limber_against_sums_of_bessel_functions(ell):
    settings = {"transfer_function": "eisenstein_hu", "matter_power_spectrum": "linear"}
    z = np.linspace(0.4, 0.7, 61)
    steep = Distribution.tabulated(Curve(z, np.minimum(1, 50 * np.minimum(z - 0.4, 0.7 - z))))
    tracers = {n: DISTORTED[n] for n in "ghs"} | {"b": Tracer("b", "density", steep, rsd=True)}
    tracers |= {"k": Tracer("k", "cmb_lensing")} if ell < 5 else {}
    found = ours(tracers, {"A_IA": 1}, np.array([ell]), Settings(**settings), non_limber=200)
    expected = bessel_sums(ccl.Cosmology(**COSMOLOGY, **settings), tracers, ell, 1)
    assert np.abs(errors(found, expected)).max() < 2e-3


@pytest.mark.parametrize("lowest", [0, 0.001])
def test_a_step_near_the_observer_beyond_limber(lowest):
    """The thin bin beside it calls for the finest grid."""
    settings = {"transfer_function": "eisenstein_hu", "matter_power_spectrum": "linear"}
    top_hat = Distribution.tabulated(Curve(np.linspace(lowest, 1, 50), np.ones(50)))
    alone = {"g": Tracer("g", "density", top_hat)}
    thin = {"h": Tracer("h", "density", Distribution.gaussian(0.5, 0.0002))}
    coarse, fine = (
        ours(tracers, {}, np.array([2, 7, 20]), Settings(**settings), non_limber=30)["g", "g", "E"]
        for tracers in (alone, alone | thin)
    )
    np.testing.assert_allclose(coarse, fine, rtol=1e-3)


def test_the_order_of_the_tracers_does_not_matter():
    params, backwards = BIASES | TATT | MOVED, dict(reversed(DISTORTED.items()))
    one, other = (ours(tracers, params, non_limber=100) for tracers in (DISTORTED, backwards))
    for (a, b, mode), spectrum in one.items():
        np.testing.assert_allclose(spectrum, other[b, a, mode], rtol=1e-9)


@pytest.mark.parametrize("omk", [-0.08, 0.08])
def test_curvature_against_ccl_with_transverse_distances(omk):
    """CCL's Limber integral takes χ for the distance across the sky. It is given that instead."""
    settings = {"transfer_function": "eisenstein_hu"}
    cosmo, z = ccl.Cosmology(**COSMOLOGY, **settings, Omega_k=omk), np.linspace(1e-4, 2, 1500)
    a, h0 = 1 / (1 + z), 0.67 / 2997.92458
    chi, across = cosmo.comoving_radial_distance(a), cosmo.comoving_angular_distance(a)
    nz = {name: t.nz(z) / np.trapezoid(t.nz(z), z) for name, t in TRACERS.items()}
    root = np.sqrt(-omk * h0**2 + 0j)
    ahead = (np.sin(root * np.maximum(chi - chi[:, None], 0)) / root).real
    ells, hubble = ELLS[2:], cosmo.h_over_h0(a) * h0
    kernels = {
        "g": 1.5 * nz["g"] * hubble,
        "s": 1.5 * 0.315 * h0**2 * across / a * np.trapezoid(nz["s"] * ahead / across, z),
    }
    factor = {"g": 1, "s": np.sqrt((ells**2 - 1) * ells * (ells + 2)) / (ells + 0.5) ** 2}
    power = [cosmo.nonlin_matter_power((ells + 0.5) / r, x) for r, x in zip(across, a, strict=True)]
    expected = {
        (p, q, "E"): factor[p]
        * factor[q]
        * (np.gradient(chi) * kernels[p] * kernels[q] / across**2 @ np.array(power))
        for p, q in combinations_with_replacement("gs", 2)
    }
    found = ours({n: TRACERS[n] for n in "gs"}, {"omk": omk}, ells, Settings(**settings))
    assert np.abs(errors(found, expected)).max() < 3e-4


def test_a_thin_bin_keeps_its_baryon_oscillations_beyond_limber():
    ell, mean, sigma = 342, 0.5, 0.002
    settings = {"transfer_function": "eisenstein_hu", "matter_power_spectrum": "linear"}
    tracers = {"g": Tracer("g", "density", Distribution.gaussian(mean, sigma))}
    found = ours(tracers, {}, np.array([ell]), Settings(**settings), non_limber=600)
    cosmo, offsets = ccl.Cosmology(**COSMOLOGY, **settings), np.linspace(-6, 6, 161)
    k, a = np.linspace(0.13, 0.9, 4000), 1 / (1 + mean + sigma * offsets)
    x, nz = k[:, None] * cosmo.comoving_radial_distance(a), np.exp(-(offsets**2) / 2)
    nodes = np.arange(x.min() - 1, x.max() + 1, 0.15)
    bessel = CubicSpline(nodes, spherical_jn(ell, nodes))(x)
    transfer = bessel @ (nz / nz.sum() * cosmo.growth_factor(a))
    expected = 2 / np.pi * np.trapezoid(k**2 * cosmo.linear_matter_power(k, 1.0) * transfer**2, k)
    assert found["g", "g", "E"] == pytest.approx(expected, rel=1e-3)
