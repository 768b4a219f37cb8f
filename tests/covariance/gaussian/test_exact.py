"""The exact covariance against dense matrices."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from cases import flat_case, make_maps, make_signal, scaled_difference, sphere_case, sphere_mask
from scipy.linalg import block_diag

from cobaya_pclcov.covariance import (
    Bands,
    Field,
    InputError,
    Spectrum,
    Sphere,
    Workspace,
    auto_covariance,
    exact_covariance,
    gaussian_covariance,
    list_spectra,
)

SPINS = {"g1": 0, "s1": 2, "s2": 2}


def sphere_basis(geometry, spin):
    """Real orthonormal harmonics by healpy, (components × pixels, components, modes), and ℓ."""
    lmax = geometry.lmax
    ell, m = hp.Alm.getlm(lmax)
    modes = [(i, 1) for i in np.flatnonzero(m == 0)]
    modes += [(i, v / np.sqrt(2)) for i in np.flatnonzero(m) for v in (1, 1j)]
    columns = []
    for row in (1, 2) if spin else (0,):
        for index, value in modes:
            alm = np.zeros((3, len(ell)), complex)
            alm[row, index] = value
            maps = hp.alm2map(alm, geometry.nside, lmax=lmax)
            columns.append(maps[1:].ravel() if spin else maps[0])
    return np.transpose(columns), ell[[i for i, _ in modes]]


def flat_basis(geometry, spin):
    """Cosines and sines. The shape is odd, so no mode lies on a Nyquist line."""
    (ny, nx), (dy, dx) = geometry.shape, geometry.pixel_size
    y, x = (np.indices((ny, nx)) * np.reshape([dy, dx], (2, 1, 1))).reshape(2, -1)
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, d) for n, d in ((ny, dy), (nx, dx)))
    half = np.array([(a, b) for a in ky for b in kx if (a, b) > (0, 0)])
    phase = np.outer(y, half[:, 0]) + np.outer(x, half[:, 1])
    waves = np.hstack(
        [np.ones((len(x), 1)), np.sqrt(2) * np.cos(phase), np.sqrt(2) * np.sin(phase)]
    )
    waves /= np.sqrt(len(x) * geometry.pixel_area)
    k = np.vstack([(0, 0), half, half])
    angle = 2 * np.arctan2(k[:, 0], k[:, 1])
    cos, sin = waves * np.cos(angle), waves * np.sin(angle)
    return np.block([[cos, -sin], [sin, cos]]) if spin else waves, np.hypot(*k.T)


def dense_covariance(workspace, signal, spectra, templates=None):
    """Cov = 2 Tr[Q_i C Q_j C] in the space of all pixels of all fields."""
    geometry, fields, bands = workspace.geometry, workspace.fields, workspace.bands
    curved = isinstance(geometry, Sphere)
    bases = {spin: (sphere_basis if curved else flat_basis)(geometry, spin) for spin in (0, 2)}
    ell = bases[0][1]
    synthesis = block_diag(*(bases[f.spin][0] for f in fields.values()))
    power = np.block(
        [
            [
                np.diag(np.interp(ell, geometry.ells, spectrum))
                for b in fields
                for spectrum in workspace.signal(signal, a, b)[i]
            ]
            for a in fields
            for i in range(fields[a].size)
        ]
    )
    variance = [
        np.tile(
            np.full(f.weights.size, f.noise / geometry.pixel_area)
            if f.noise_variance is None
            else f.noise_variance.ravel(),
            f.size,
        )
        for f in fields.values()
    ]
    pixels = synthesis @ power @ synthesis.T + np.diag(np.concatenate(variance))
    weights = np.concatenate([np.tile(f.weights, f.size) for f in fields.values()])
    cleaning = [np.eye(f.size * f.weights.size) for f in fields.values()]
    for matrix, (name, f) in zip(cleaning, fields.items(), strict=True):
        if templates and name in templates:
            masked = (templates[name] * f.weights).reshape(len(templates[name]), -1).T
            matrix -= masked @ np.linalg.pinv(masked)
    analysis = synthesis.T @ block_diag(*cleaning) * weights * geometry.pixel_area
    names = [(name, i) for name, f in fields.items() for i in range(f.size)]
    s = (analysis @ pixels @ analysis.T).reshape(len(names), len(ell), len(names), len(ell))
    binning = (bands.index(ell) == np.arange(len(bands))[:, None]) / (2 * ell + 1 if curved else 1)
    binning /= binning.sum(axis=1, keepdims=True)
    traces = np.einsum("qk,akcl,bkdl,pl->abqcdp", binning, s, s, binning, optimize=True)
    coupled = traces + traces.transpose(0, 1, 2, 4, 3, 5)
    rows = []
    for spectrum in spectra:
        matrix = workspace.coupling(*spectrum.pair).matrix
        inverse = np.linalg.inv(matrix.reshape(len(matrix) * len(bands), -1)).reshape(matrix.shape)
        row = np.zeros((len(bands), *coupled.shape[:3]))
        for source in range(len(matrix)):
            i, j = divmod(source, fields[spectrum.b].size)
            a, b = names.index((spectrum.a, i)), names.index((spectrum.b, j))
            row[:, a, b] = inverse[workspace.component_index(spectrum), :, source]
        rows.append(row.reshape(len(bands), -1))
    decouple = np.vstack(rows)
    return decouple @ coupled.reshape(decouple.shape[1], -1) @ decouple.T


def with_noise_map(workspace):
    fields = dict(workspace.fields)
    variance = np.random.default_rng(0).lognormal(size=workspace.geometry.shape) * 0.02
    fields["s1"] = replace(
        fields["s1"], noise=None, noise_variance=variance / workspace.geometry.pixel_area
    )
    return Workspace(workspace.geometry, fields, workspace.bands)


@pytest.fixture(scope="module", params=["sphere", "flat"])
def case(request):
    if request.param == "sphere":
        workspace, knee = sphere_case(4, (0, 5, 8, 12), SPINS), 2
    else:
        workspace, knee = flat_case((11, 15), edges=(200, 700, 1100, 1500), spins=SPINS), 300
    workspace = with_noise_map(workspace)
    signal = make_signal(workspace.geometry.ells, SPINS, knee, b_modes=True)
    spectra = list_spectra(SPINS, b_modes=True)
    return workspace, signal, spectra, dense_covariance(workspace, signal, spectra)


def test_complete_basis_equals_brute_force(case):
    *inputs, dense = case
    result = exact_covariance(*inputs, tolerance=0)
    assert scaled_difference(result.matrix, dense) < 1e-11
    assert not result.error.any()


def test_deprojection_equals_brute_force(case):
    *inputs, plain = case
    templates = make_maps(inputs[0], 3, seed=2)
    del templates["s2"]
    dense = dense_covariance(*inputs, templates)
    assert scaled_difference(plain, dense) > 0.05
    found = exact_covariance(*inputs, tolerance=0, templates=templates)
    assert scaled_difference(found.matrix, dense) < 1e-11
    found = auto_covariance(*inputs, tolerance=0, templates=templates)
    assert scaled_difference(found.matrix, dense) < 1e-11


def test_random_probes_are_unbiased_and_know_their_error(case):
    *inputs, dense = case
    results = [exact_covariance(*inputs, tolerance=0.5, seed=seed) for seed in range(12)]
    errors = np.array([(np.diag(r.matrix) / np.diag(dense) - 1) / 2 for r in results])
    reported = np.sqrt(np.mean([r.error**2 for r in results]))
    assert 0.7 < np.sqrt(np.mean(errors**2)) / reported < 1.3
    assert np.sqrt(np.mean(errors.mean(axis=0) ** 2)) < 1.6 * reported / np.sqrt(len(results))


def test_tolerance_is_reached(case):
    *inputs, dense = case
    result = exact_covariance(*inputs, tolerance=0.02)
    assert result.error.max() <= 0.02
    assert np.sqrt(np.mean((np.sqrt(np.diag(result.matrix) / np.diag(dense)) - 1) ** 2)) < 0.02


def test_resumes_from_checkpoints(case):
    *inputs, _ = case
    saved = {}
    whole = exact_covariance(*inputs, tolerance=0.5, checkpoints=saved)
    half = dict(list(saved.items())[::2])
    resumed = exact_covariance(*inputs, tolerance=0.5, checkpoints=half)
    np.testing.assert_allclose(resumed.matrix, whole.matrix, rtol=1e-9)
    name = next(iter(saved))
    spoilt = exact_covariance(*inputs, tolerance=0.5, checkpoints=saved | {name: 0 * saved[name]})
    assert not np.allclose(spoilt.matrix, whole.matrix, rtol=1e-6, atol=0)


def test_exact_lmax_on_a_reduced_grid_agrees_with_the_full_one(monkeypatch):
    mask = sphere_mask(96, 0) * (np.random.default_rng(0).random(12 * 96**2) > 0.2)
    fields = {"s": Field(mask, 2, noise=1e-4)}
    workspace = Workspace(Sphere(96), fields, Bands([2, 8, 14, 20, 30, 60, 120, 200]))
    signal = make_signal(workspace.geometry.ells, {"s": 2})
    spectra = list_spectra({"s": 2}, b_modes=True)
    options = {"tolerance": 1, "exact_lmax": 8, "templates": make_maps(workspace, 2, seed=0)}
    reduced = exact_covariance(workspace, signal, spectra, **options)
    assert workspace.geometry.reduced(14 + 64)
    monkeypatch.setattr(Sphere, "reduced", lambda *_: None)
    full = exact_covariance(workspace, signal, spectra, **options)
    np.testing.assert_allclose(np.diag(reduced.matrix), np.diag(full.matrix), rtol=0.01)
    formula = gaussian_covariance(workspace, signal, spectra, method="corrected")
    ratio = (np.diag(reduced.matrix) / np.diag(formula)).reshape(3, -1)
    np.testing.assert_allclose(ratio[:, 1:], 1, rtol=1e-10)
    assert np.abs(ratio[:, 0] - 1).max() > 0.1
    assert np.isnan(reduced.error.reshape(3, -1)[:, 1:]).all()


def test_exact_lmax_below_every_band(case):
    with pytest.raises(InputError, match="exact_lmax: no band"):
        exact_covariance(*case[:3], exact_lmax=1)


def test_the_nka_misjudges_the_mixing_of_e_and_b_even_for_white_noise():
    """What docs/covariance-methods.md says of it."""
    bands = Bands([2, 6, 10, 14])
    workspace = Workspace(Sphere(16), {"s": Field(sphere_mask(16, 0), 2, noise=1.0)}, bands)
    signal = {("s", "s"): np.zeros(48)}
    spectra = [Spectrum("s", "s", component) for component in ("EE", "EB", "BE", "BB")]
    matrix = workspace.coupling("s", "s").matrix.reshape(12, 12)
    nka, exact = (
        np.diag((matrix @ covariance @ matrix.T)[:3, 9:])
        for covariance in (
            gaussian_covariance(workspace, signal, spectra, method="nka"),
            exact_covariance(workspace, signal, spectra, tolerance=0).matrix,
        )
    )
    np.testing.assert_allclose(nka / exact, -4, rtol=0.01)
