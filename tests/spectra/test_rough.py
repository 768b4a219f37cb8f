"""The rough calculation against the full one."""

import numpy as np
import pytest

from cobaya_pclcov.spectra.cosmology import Calculator, Tabulation
from cobaya_pclcov.spectra.settings import Settings
from cobaya_pclcov.spectra.tables import Grid, Tables


def test_it_is_close_with_curvature_and_back_to_the_cmb():
    full = Calculator(Settings(camb={"kmax": 3.0})).tabulation(Grid.covering(1100, 2))
    params = {"omch2": 0.1, "mnu": 0.1, "w": -0.9, "wa": -0.3, "omk": -0.03, "ns": 1.0}
    exact, rough = (Tables.from_vector(t.vector(params), full.grid) for t in (full, full.rough))
    np.testing.assert_allclose(rough.summary, exact.summary, rtol=5e-4)
    np.testing.assert_allclose(rough.chi, exact.chi, rtol=1e-10)
    np.testing.assert_allclose(rough.growth, exact.growth, rtol=1e-3)
    error = np.abs(rough.log_power - exact.log_power)
    assert 0 < error[:, (exact.k > 1e-3) & (exact.k < 3)].max() < 0.03
    assert np.median(error[0, exact.k < 1]) < 2e-3


@pytest.mark.parametrize(
    "settings",
    [
        Settings("boltzmann_class"),
        Settings("eisenstein_hu"),
        Settings(matter_power_spectrum="camb"),
        Settings(camb={"kmax": 2.0}),
    ],
)
def test_other_settings_have_none(settings):
    assert Tabulation(settings, Grid.covering(1, 2)).rough is None
