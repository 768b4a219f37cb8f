"""Against the stored output of NaMaster 3.0.1; see make_references.py."""

from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest
from cases import SPINS, flat_case, make_maps, make_signal, scaled_difference, sphere_case

from cobaya_pclcov.covariance import Estimator, Spectrum, Workspace, gaussian_covariance
from cobaya_pclcov.covariance.fields import components

DATA = Path(__file__).parents[1] / "data"
PAIRS = list(combinations_with_replacement(SPINS, 2))
SPECTRA = [Spectrum(a, b, c) for a, b in PAIRS for c in components(SPINS[a], SPINS[b])]


def without_noise(workspace):
    fields = {name: replace(field, noise=None) for name, field in workspace.fields.items()}
    return Workspace(workspace.geometry, fields, workspace.bands)


@pytest.fixture(
    scope="module", params=[("sphere", (2, 8, 18, 32, 48)), ("from_zero", (0, 10, 40))], ids=str
)
def sphere(request):
    name, edges = request.param
    workspace = sphere_case(edges=edges)
    signal = make_signal(workspace.geometry.ells, b_modes=True)
    return workspace, signal, np.load(DATA / f"namaster_{name}.npz")


def test_coupling_matrices_and_windows(sphere):
    workspace, _, stored = sphere
    for a, b in PAIRS:
        coupling, matrix = workspace.coupling(a, b), stored[f"matrix_{a}_{b}"]
        np.testing.assert_allclose(coupling.matrix, matrix, rtol=0, atol=1e-11 * matrix.max())
        np.testing.assert_allclose(coupling.windows, stored[f"windows_{a}_{b}"], rtol=0, atol=1e-11)


@pytest.mark.parametrize("method", ["nka", "inka"])
def test_covariance(sphere, method):
    workspace, signal, stored = sphere
    covariance = gaussian_covariance(workspace, signal, SPECTRA, method=method)
    assert scaled_difference(covariance, stored[method]) < 1e-10


def test_deprojection(sphere):
    workspace, signal, stored = sphere
    templates = make_maps(workspace, 3, seed=2)
    del templates["g2"]
    estimator = Estimator(without_noise(workspace), SPECTRA, templates=templates, signal=signal)
    expected = np.concatenate([stored[f"deprojected_{a}_{b}"].ravel() for a, b in PAIRS])
    measured = estimator(make_maps(workspace, 1, seed=1))
    np.testing.assert_allclose(measured, expected, rtol=1e-8, atol=1e-12)


def test_flat_covariance():
    workspace = flat_case()
    signal = make_signal(workspace.geometry.ells, knee=300, b_modes=True)
    covariance = gaussian_covariance(workspace, signal, SPECTRA, method="nka")
    assert scaled_difference(covariance, np.load(DATA / "namaster_flat.npz")["nka"]) < 5e-3


def test_flat_bandpowers():
    workspace, stored = without_noise(flat_case()), np.load(DATA / "namaster_flat.npz")
    expected = np.concatenate([stored[f"bandpowers_{a}_{b}"].ravel() for a, b in PAIRS])
    measured = Estimator(workspace, SPECTRA)(make_maps(workspace, 1, seed=1))
    np.testing.assert_allclose(measured, expected, rtol=0, atol=1e-3 * np.abs(expected).mean())
