"""Windows that sum over pixels, and masks that are held compactly."""

import numpy as np
import pytest
from cases import SPINS, make_signal, scaled_difference, sphere_case, sphere_mask

from cobaya_pclcov.covariance import (
    Bands,
    Estimator,
    Field,
    Sphere,
    Workspace,
    fields,
    gaussian_covariance,
    list_spectra,
    pixel_windows,
    spill,
)
from cobaya_pclcov.covariance.geometry import rings
from cobaya_pclcov.covariance.geometry.healpix import at_nside
from cobaya_pclcov.covariance.geometry.mask_spectra import resized
from cobaya_pclcov.covariance.geometry.points import Points
from cobaya_pclcov.covariance.off_grid.other_pixels import OtherPixels
from cobaya_pclcov.covariance.pixel_workspace import for_covariance


def noisy(nside, spin):
    mask = 1.0 * np.random.default_rng(0).poisson(1.5 * (sphere_mask(nside, 0) > 0))
    return Workspace(
        Sphere(nside), {"t": Field(mask, spin)}, Bands.linear(2, 3 * nside - 1, nside // 2)
    )


@pytest.mark.parametrize("spin", [0, 2])
def test_the_windows_are_the_mean_of_the_estimator(spin):
    """Summed over every mode of one multipole, which leaves no scatter."""
    workspace, ell = noisy(8, spin), 13
    geometry, spectra = workspace.geometry, list_spectra({"t": spin}, b_modes=True)
    estimator, mean = Estimator(workspace, spectra), 0
    for mode in np.flatnonzero(geometry.per_mode(geometry.ells) == ell):
        for value in [1] if geometry.is_real[mode] else [0.5**0.5, 0.5**0.5 * 1j]:
            coefficients = np.zeros((1 + spin // 2, len(geometry.is_real)), complex)
            coefficients[0, mode] = value
            mean += estimator({"t": geometry.synthesis(coefficients, spin)})
    found, today = pixel_windows(workspace, "t", "t"), workspace.coupling("t", "t").windows
    mean = mean.reshape(len(spectra), -1)[[0, -1]]  # EE and BB
    np.testing.assert_allclose(found[[0, -1], :, 0, ell], mean, atol=1e-12)
    assert np.abs(today[[0, -1], :, 0, ell] - mean).max() > 1e-3


@pytest.mark.parametrize("method", ["inka", "corrected"])
def test_single_precision_and_transforms_on_disk(method, monkeypatch):
    plain = sphere_case()
    signal, spectra = make_signal(plain.geometry.ells), list_spectra(SPINS, b_modes=True)
    expected = gaussian_covariance(plain, signal, spectra, method=method)
    for module in (fields, rings):
        monkeypatch.setattr(module, "COMPACT_FROM", 0)
    monkeypatch.setattr(spill, "_MOST", 2e4)
    single = {n: Field(f.mask.astype("f4"), f.spin, noise=f.noise) for n, f in plain.fields.items()}
    workspace = Workspace(plain.geometry, single, plain.bands)
    assert (
        0
        < scaled_difference(
            gaussian_covariance(workspace, signal, spectra, method=method), expected
        )
        < 1e-5
    )
    assert {type(t) for t in workspace._transforms.values()} == {np.ndarray, spill.OnDisk}


def test_the_modes_of_a_map_on_other_pixels_are_not_those_of_its_stand_in():
    """Whether or not this process has transformed the stand-in."""
    field = Field(np.random.default_rng(0).poisson(1.5, 3072), noise=1e-3)
    pixels = OtherPixels(field, Sphere(16, lmax=23), None, lambda values: at_nside(values, 8))
    maps = {"t": fields.OffGridField(pixels, 0)}
    workspace = Workspace(Points(8, 23, 3, True, 16), maps, Bands([2, 8, 16]))
    sums, noise = for_covariance(workspace, list_spectra({"t": 0})), workspace.noise["t"].product
    sums.prepare([(noise, noise)])
    found = resized(sums.low_modes(noise, 20)[0], 20)
    np.testing.assert_allclose(found, pixels.noise.modes(20), atol=1e-14)
