"""The corrected formula and `auto`, against the exact covariance."""

import numpy as np
import pytest
from cases import flat_mask, make_signal, scaled_difference, sphere_mask

from cobaya_pclcov.covariance import (
    Bands,
    Field,
    Flat,
    Sphere,
    Workspace,
    auto_covariance,
    exact_covariance,
    gaussian_covariance,
    list_spectra,
)
from cobaya_pclcov.covariance.gaussian.exact import auto, probes
from cobaya_pclcov.covariance.gaussian.exact.probing import Probing
from cobaya_pclcov.covariance.geometry import sphere

SPINS = {"g": 0, "s": 2}
SPECTRA = list_spectra(SPINS, b_modes=True)


def counts(mask, mean=1.5):
    return 1.0 * np.random.default_rng(0).poisson(mean * (mask > 0))


def sigma_errors(matrix, reference):
    return np.sqrt(np.diag(matrix) / np.diag(reference)) - 1


@pytest.mark.parametrize("noise", [{"noise": 1.0}, {"variance_of_mean": 1e-2}], ids=str)
def test_the_corrected_formula_is_exact_for_white_noise(noise):
    fields = {name: Field(counts(sphere_mask(8, 0)), spin, **noise) for name, spin in SPINS.items()}
    workspace = Workspace(Sphere(8), fields, Bands([2, 8, 14, 24]))
    signal = {pair: 0 * spectra for pair, spectra in make_signal(np.arange(24), SPINS).items()}
    spectra = [spectrum for spectrum in SPECTRA if spectrum.component != "EB"]
    found = gaussian_covariance(workspace, signal, spectra, method="corrected")
    exact = exact_covariance(workspace, signal, spectra, tolerance=0).matrix
    np.testing.assert_allclose(np.diag(found), np.diag(exact), rtol=1e-9)
    assert np.abs(sigma_errors(gaussian_covariance(workspace, signal, spectra), exact)).max() > 0.03


def test_the_masks_small_scales_are_needed_only_in_total(monkeypatch):
    def matrix():
        fields = {
            "g": Field(sphere_mask(64, 1), noise=1e-3),
            "s": Field(counts(sphere_mask(64, 0)), 2),
        }
        workspace = Workspace(Sphere(64), fields, Bands([2, 20, 50, 90, 128, 150]))
        signal = make_signal(workspace.geometry.ells, SPINS)
        return gaussian_covariance(workspace, signal, SPECTRA, method="corrected")

    whole = matrix()
    monkeypatch.setattr(sphere, "_EXACT_COVARIANCE", 0)
    assert 0 < scaled_difference(matrix(), whole) < 0.01


@pytest.fixture(scope="module", params=["sphere", "flat"])
def case(request):
    if request.param == "sphere":
        geometry, mask, edges = Sphere(32), counts(sphere_mask(32, 0)), np.arange(2, 67, 8)
    else:
        geometry, edges = Flat((60, 80), (0.002, -0.002)), np.arange(100, 1400, 140)
        mask = flat_mask(geometry.shape, 0)
    signal = make_signal(geometry.ells, SPINS, knee=edges[1])
    level = 5 * np.interp(edges[-1], geometry.ells, signal["s", "s"][0, 0])
    fields = {name: Field(mask, spin, noise=level) for name, spin in SPINS.items()}
    inputs = Workspace(geometry, fields, Bands(edges)), signal, SPECTRA
    return inputs, exact_covariance(*inputs, tolerance=0.004, seed=1).matrix


def test_auto_is_within_its_tolerance_and_stops_probing(case):
    inputs, exact = case
    found = auto_covariance(*inputs, tolerance=0.015)
    errors = sigma_errors(found.matrix, exact)
    assert np.abs(errors).max() < 0.03
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert np.trace(np.linalg.solve(found.matrix, exact)) == pytest.approx(len(exact), rel=0.01)
    assert np.linalg.eigvalsh(found.matrix / np.sqrt(np.outer(*[np.diag(exact)] * 2)))[0] > 0
    assert found.is_within
    assert found.probes[0] > 0 == found.probes[-1]
    assert len(found.checked)
    formula = gaussian_covariance(*inputs, method="corrected")
    assert np.abs(sigma_errors(formula, exact)).max() > 2 * np.abs(errors).max()


def test_a_check_that_fails_is_probed_up_to(case):
    """A spike in the spectrum, far above the bands that need probes."""
    (workspace, signal, _), _ = case
    ells, edges = workspace.geometry.ells, workspace.bands.edges
    spike = 1 + 300 * ((ells > edges[-3]) & (ells < edges[-3] + 0.2 * (edges[-2] - edges[-3])))
    spectra = [SPECTRA[0]._replace(bands=tuple(range(1, len(edges) - 1)))]
    smooth, spiked = (
        auto_covariance(workspace, {("g", "g"): signal["g", "g"] * factor}, spectra, tolerance=0.02)
        for factor in (1, spike)
    )
    assert smooth.lmax < edges[-3] < spiked.lmax


def test_probing_that_costs_too_much_says_so(case, monkeypatch):
    inputs, _ = case
    monkeypatch.setattr(auto, "_BAND_WORK", 0)
    found = auto_covariance(*inputs)
    assert (found.lmax, found.is_within) == (0, False)
    assert scaled_difference(found.matrix, gaussian_covariance(*inputs, method="corrected")) < 1e-12


THREE = {"g": 0, "s": 2, "t": 2}


def weakly_correlated(cross):
    """Three fields, of which only g and t correlate by more than 2%: by the factor `cross`."""
    geometry = Sphere(16)
    fields = {
        name: Field(counts(sphere_mask(16, i), 4), spin, noise=0.02)
        for i, (name, spin) in enumerate(THREE.items())
    }
    signal = make_signal(geometry.ells, THREE)
    for pair, factor in {("g", "s"): 0.02, ("s", "t"): 0.02, ("g", "t"): cross}.items():
        signal[pair] = signal[pair] * factor
    return Workspace(geometry, fields, Bands([2, 10, 18, 26, 34])), signal


@pytest.fixture
def probed_pairs(monkeypatch):
    found, push = set(), probes.PixelCovariance.push

    def spy(self, target, sources, *ends):
        found.update("".join(sorted(target + one.source)) for one in sources)
        return push(self, target, sources, *ends)

    monkeypatch.setattr(probes.PixelCovariance, "push", spy)
    return found


@pytest.mark.parametrize("cross", [0.02, 1])
def test_a_check_leaves_out_only_pairs_that_weigh_nothing(cross, probed_pairs):
    spectra = list_spectra(THREE, b_modes=True)
    probing = Probing(*weakly_correlated(cross), spectra, None, 0, None)
    variance = np.diag(probing.start_from_formula(4).matrix)
    quick = probing.change(2, 0.002)[0] / variance
    assert probed_pairs == {"gg", "ss", "tt"} | ({"gt"} if cross == 1 else set())
    whole = probing.change(2)[0] / variance
    assert len(probed_pairs) == 6
    assert 0 < np.abs(quick - whole).max() < 0.002 < 0.1 * np.abs(whole).max()


def test_a_check_leaves_out_a_field_that_is_cut_far_below(probed_pairs):
    workspace, signal = weakly_correlated(1)
    spectra = [
        spectrum._replace(bands=(0,)) if "g" in spectrum.pair else spectrum
        for spectrum in list_spectra(THREE)
    ]
    probing = Probing(workspace, signal, spectra, None, 0, None)
    variance = np.diag(probing.start_from_formula(4).matrix)
    quick = probing.change(3, 0.002)[0]
    assert probed_pairs == {"ss", "tt"}
    assert np.abs((quick - probing.change(3)[0]) / variance).max() < 0.002


@pytest.mark.parametrize("spin", [0, 2])
def test_a_check_keeps_a_pair_whose_correlation_leaks_from_far_below(spin):
    """It cancels in the pseudo-spectrum, and yet makes up a tenth of σ or more."""
    geometry, rng = Sphere(8), np.random.default_rng(0)
    height = np.linspace(1, -1, geometry.n_pixels)
    masks = [height > 0.2] * 2 if spin else rng.poisson(0.7 * (height > -0.3), (2, len(height)))
    fields = {"a": Field(1.0 * masks[0]), "b": Field(1.0 * masks[1], spin)}
    workspace, low = Workspace(geometry, fields, Bands(range(2, 23, 4))), geometry.ells < 4
    signal = dict.fromkeys([("a", "a"), ("b", "b")], low + (1e-3 if spin else 1e-2))
    spectra = list_spectra(workspace.spins, [("a", "b")])
    probing = Probing(workspace, signal | {("a", "b"): 1.0 * low}, spectra, None, 0, None)
    variance = np.diag(probing.start_from_formula(5).matrix)
    assert np.abs((probing.change(4, 0.002)[0] - probing.change(4)[0]) / variance).max() < 0.002


def test_a_check_keeps_a_spectrum_that_begins_far_above():
    """The formula gives the band no share in it, but what leaks from below joins the two."""
    geometry = Sphere(16)
    mask, low = 1.0 * (np.linspace(1, -1, geometry.n_pixels) > 0.2), 1e-4 + (geometry.ells < 4)
    fields = {"g": Field(mask, noise=1.0), "s": Field(mask, 2)}
    workspace = Workspace(geometry, fields, Bands(range(2, 43, 8)))
    signal = {("g", "g"): 0 * low, ("g", "s"): 0 * low, ("s", "s"): low}
    spectra = [s if s.b == "g" else s._replace(bands=(4,)) for s in SPECTRA if s.a == s.b]
    probing = Probing(workspace, signal, spectra, None, 0, None)
    variance = np.diag(probing.start_from_formula(5).matrix)
    quick, whole = (probing.change(2, share)[0] / variance for share in (0.002, 0))
    assert np.abs(probing.formula_share(2) / variance)[5:].max() < 0.002 < abs(whole[5:]).max() / 5
    np.testing.assert_allclose(quick, whole, atol=0.002)
