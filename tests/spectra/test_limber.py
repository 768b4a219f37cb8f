"""Our Limber integrals against CCL's own."""

from itertools import combinations_with_replacement

import numpy as np
import pyccl as ccl
import pytest

from cobaya_pclcov.spectra.cosmology import Calculator
from cobaya_pclcov.spectra.projection import Projection
from cobaya_pclcov.spectra.reach import limber_grid
from cobaya_pclcov.spectra.settings import Settings
from cobaya_pclcov.spectra.tables import RejectedPoint
from cobaya_pclcov.spectra.tracers import Curve, Distribution, Tracer

ELLS = np.array([2, 7, 30, 111, 400, 1500])
H0 = 0.67 / 2997.92458
Z = np.linspace(0, 2.5, 2001)
BIAS = Curve(np.array([0, 2.5]), np.array([1, 2.5]))
TRACERS = {
    "g": Tracer("g", "density", Distribution.gaussian(0.5, 0.08), bias=BIAS),
    "h": Tracer("h", "density", Distribution.gaussian(0.7, 0.1), bias=1.5, magnification=0.4),
    "s": Tracer("s", "shear", Distribution.gaussian(0.6, 0.25)),
    "k": Tracer("k", "cmb_lensing"),
}
CALCULATOR = Calculator(Settings())


def make_cosmology(**changes):
    paper = {"Omega_c": 0.27, "Omega_b": 0.045, "h": 0.67, "n_s": 0.96, "sigma8": 0.8402}
    return ccl.Cosmology(**paper | changes)


@pytest.fixture(scope="module")
def cosmo():
    return make_cosmology()


def ours(tracers, params, calculator=CALCULATOR):
    pairs = list(combinations_with_replacement(tracers, 2))
    grid = limber_grid(tracers.values(), ELLS[-1])
    nodes = Projection(tracers, pairs, grid, 0.62).spectra(calculator.tables(params, grid), params)
    return dict(zip(pairs, nodes @ grid.ell_interpolation(ELLS).T, strict=True))


def direct(cosmo, p):
    def nz(name, mean, sigma):
        return Z, np.exp(-0.5 * ((Z - p.get(f"{name}_dz", 0) - mean) / sigma) ** 2)

    alignment = p.get("A_IA", 0) * ((1 + Z) / 1.62) ** p.get("eta_IA", 0)
    counts = {"has_rsd": False, "n_samples": 1024}
    tracers = {
        "g": ccl.NumberCountsTracer(
            cosmo, dndz=nz("g", 0.5, 0.08), bias=(Z, p.get("g_bias", 1) * BIAS(Z)), **counts
        ),
        "h": ccl.NumberCountsTracer(
            cosmo,
            dndz=nz("h", 0.7, 0.1),
            bias=(Z, 0 * Z + p.get("h_bias", 1.5)),
            mag_bias=(Z, 0 * Z + p.get("h_magnification", 0.4)),
            **counts,
        ),
        "s": ccl.WeakLensingTracer(
            cosmo, dndz=nz("s", 0.6, 0.25), ia_bias=(Z, alignment), n_samples=1024
        ),
        "k": ccl.CMBLensingTracer(cosmo, z_source=1100, n_samples=2000),
    }
    return {
        (a, b): ccl.angular_cl(cosmo, tracers[a], tracers[b], ELLS)
        * (1 + p.get("s_m", 0)) ** (a + b).count("s")
        for a, b in combinations_with_replacement(tracers, 2)
    }


def assert_agree(found, expected):
    for (a, b), spectrum in expected.items():
        scale = np.sqrt(expected[a, a] * expected[b, b])
        # CCL leaves out the first megaparsecs of the CMB kernel; a dense sum checks those ℓ.
        kept = (30 if b == "k" else 0) <= ELLS
        np.testing.assert_allclose(((found[a, b] - spectrum) / scale)[kept], 0, atol=3e-4)


def dense_sum(cosmo, z, kernel):
    """∫ dχ kernel² P / χ², with the kernel a function of χ and H."""
    a = 1 / (1 + z)
    chi, hubble = cosmo.comoving_radial_distance(a), cosmo.h_over_h0(a) * H0
    power = [cosmo.nonlin_matter_power((ELLS + 0.5) / x, y) for x, y in zip(chi, a, strict=True)]
    return (np.gradient(z) * kernel(chi, hubble) ** 2 / hubble / chi**2) @ power


def test_cmb_lensing_against_a_dense_sum(cosmo):
    z = np.geomspace(2e-6, 1100, 4000)
    expected = dense_sum(
        cosmo, z, lambda chi, _: 1.5 * 0.315 * H0**2 * (1 + z) * chi * (1 - chi / chi[-1])
    )
    expected *= (ELLS * (ELLS + 1) / (ELLS + 0.5) ** 2) ** 2
    np.testing.assert_allclose(ours({"k": TRACERS["k"]}, {})["k", "k"], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"g_bias": 1.2, "h_bias": 2.0},
        {"g_dz": 0.03, "s_dz": -0.08},
        {"s_m": 0.05},
        {"A_IA": 1.5, "s_dz": 0.15},
        {"A_IA": -1.0, "eta_IA": 2.0, "s_m": -0.03},
        {"h_magnification": 1.1},
    ],
    ids=str,
)
def test_nuisance_parameters(cosmo, params):
    assert_agree(ours(TRACERS, params), direct(cosmo, params))


def test_every_cosmological_parameter():
    params = {"omegam": 0.28, "omegab": 0.05, "H0": 72, "ns": 0.99, "As": 2.3e-9}
    params |= {"mnu": 0.2, "w": -1.1, "wa": 0.3}
    shared = {"Omega_b": 0.05, "h": 0.72, "n_s": 0.99, "sigma8": None, "A_s": 2.3e-9, "m_nu": 0.2}
    shared |= {"mass_split": "equal", "w0": -1.1, "wa": 0.3}
    shared["extra_parameters"] = {"camb": {"dark_energy_model": "ppf"}}
    cosmo = make_cosmology(Omega_c=0.23 - make_cosmology(**shared)["Omega_nu_mass"], **shared)
    assert_agree(ours(TRACERS, params), direct(cosmo, {}))


@pytest.mark.parametrize(
    "settings",
    [
        {"transfer_function": "eisenstein_hu", "matter_power_spectrum": "linear"},
        {"matter_power_spectrum": "camb"},
    ],
    ids=str,
)
def test_other_power_spectra(settings):
    found = ours(TRACERS, {"sigma8": 0.75}, Calculator(Settings(**settings)))
    assert_agree(found, direct(make_cosmology(sigma8=0.75, **settings), {}))


@pytest.mark.parametrize(
    ("version", "feedback"),
    [
        ("mead2020_feedback", {"HMCode_logT_AGN": 8.2}),
        ("mead2016", {"HMCode_A_baryon": 2.3, "HMCode_eta_baryon": 0.7}),
    ],
)
def test_tilt_and_feedback_applied_after_the_boltzmann_run(version, feedback):
    options = {"halofit_version": version, "dark_energy_model": "ppf"}
    calculator = Calculator(Settings(matter_power_spectrum="camb", camb=options))
    params = {"S8": 0.7 * 1.05**0.5, "ns": 1.05, "w": -0.9}
    ours(TRACERS, params | {"ns": 0.9}, calculator)  # leaves nothing behind
    changes = {"sigma8": 0.7, "n_s": 1.05, "w0": -0.9, "matter_power_spectrum": "camb"}
    cosmo = make_cosmology(**changes, extra_parameters={"camb": options | feedback})
    assert_agree(ours(TRACERS, params | feedback, calculator), direct(cosmo, {}))


@pytest.mark.parametrize("shape", ["narrow", "noisy", "top hat"])
def test_awkward_distributions_against_a_dense_sum(cosmo, shape):
    z = np.linspace(0.3, 0.7, 201)
    values = {
        "narrow": np.exp(-0.5 * ((z - 0.5) / 0.002) ** 2),
        "noisy": np.random.default_rng(0).exponential(size=len(z)),
        "top hat": np.ones(len(z)),
    }[shape]
    nz = Distribution.tabulated(Curve(z, 7e5 * values))
    found = ours({"g": Tracer("g", "density", nz)}, {"g_dz": 0.0123})["g", "g"]
    fine = 0.3 + (np.arange(8000) + 0.5) * 0.4 / 8000
    density = nz(fine) / nz(fine).mean() / 0.4
    expected = dense_sum(cosmo, fine + 0.0123, lambda _, hubble: density * hubble)
    np.testing.assert_allclose(found, expected, rtol=3e-4)


@pytest.mark.parametrize("params", [{"omegam": 0.04}, {"sigma8": -1}, {"g_dz": -2}, {"g_dz": 3}])
def test_unphysical_points(params):
    with pytest.raises(RejectedPoint):
        ours({"g": TRACERS["g"]}, params)
