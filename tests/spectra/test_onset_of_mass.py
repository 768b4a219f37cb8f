"""CCL's tables jump where its neutrinos turn into matter; those of a sampled mnu must not."""

import numpy as np
import pytest
from cobaya import get_model
from runs import LIKELIHOOD, quick_info

from cobaya_pclcov.spectra.limits import _least_mass, above_onset, neutrino_density


@pytest.mark.parametrize("split", ["equal", "single", "normal", "inverted"])
def test_the_lightest_neutrino_is_matter_from_the_least_mass(split):
    least = _least_mass(split) * (1 + 1e-9)
    masses = least + np.linspace(0, 0.004, 41)

    def greatest_step(masses):
        return np.abs(np.diff([neutrino_density(mass, split, 0.7) for mass in masses])).max()

    lifted = [above_onset(mass, split) for mass in masses]
    assert greatest_step(lifted) < 0.2 * greatest_step(masses)
    assert np.all(np.diff(lifted) > 0)
    assert lifted[-1] == masses[-1]


def test_a_sampled_mass_gives_a_continuous_prediction_and_a_fixed_one_is_kept():
    def predictions(mnu, *points):
        model = get_model(quick_info(params={"mnu": mnu, "sigma8": {"prior": [0.7, 0.9]}}))
        for point in points:
            model.loglike({"sigma8": 0.8} | point, return_derived=False)
            yield model.likelihood[LIKELIHOOD].theory_vector()

    (massless,), (fixed,) = (predictions(mass, {}) for mass in (0, 0.0012))
    zero, low, above = predictions({"prior": [0, 0.3]}, *({"mnu": m} for m in (0, 6e-4, 0.0012)))
    np.testing.assert_array_equal(above, fixed)
    jump = np.linalg.norm(fixed - massless)
    assert np.linalg.norm(low - zero) < 0.2 * jump > np.linalg.norm(above - low)
    # Stored simulations of the massless fiducial model still serve.
    np.testing.assert_allclose(zero, massless, rtol=1e-3)
