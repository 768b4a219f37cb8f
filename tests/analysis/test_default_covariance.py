"""The default covariance and windows, against the run's own simulations."""

from pathlib import Path

import numpy as np
import pytest
from cases import sphere_mask
from cobaya import get_model
from runs import FLAT, LIKELIHOOD, in_sigmas, likelihood_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.covariance.gaussian.exact import auto
from cobaya_pclcov.simulations import SimulationSet


@pytest.mark.parametrize("lmax", [None, 31])
def test_under_counts_of_galaxies_with_templates(lmax, caplog):
    rng = np.random.default_rng(0)
    np.save("counts.npy", counts := 1.0 * rng.poisson(1.5 * (sphere_mask(16, 0) > 0)))
    np.save("dust.npy", np.cos(np.arange(len(counts)) / 300))
    mask = {"mask": {"file": "counts.npy", "ordering": "ring"}}
    options = {"g1": mask | {"templates": "dust.npy"}, "lmax": lmax, "b_modes": True}
    options["s1"] = mask | {"number_density": None, "n_galaxies": 1e9}
    info = quick_info(covariance=None, bandpowers={"edges": [2, 12, 22, 32]}, **options)
    likelihood = likelihood_of(info)
    assert "Probed" in caplog.text
    assert not warnings_in(caplog)
    pclcov("simulate", info, "-n", 3000, "-o", "set")
    vectors = SimulationSet.open("set").vectors()
    assert in_sigmas(vectors.mean(axis=0) - likelihood.data_vector, likelihood).max() < 0.1
    errors = in_sigmas(vectors.std(axis=0), likelihood) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.025  # the simulations' own noise is 0.015
    info["likelihood"][LIKELIHOOD] |= {"windows": "namaster", "covariance": {"method": "knox"}}
    assert in_sigmas(vectors.mean(axis=0) - likelihood_of(info).data_vector, likelihood).max() > 0.3


def test_a_set_whose_signal_ends_at_a_low_lmax_extends_as_it_began():
    options = {"lmax": 31, "bandpowers": {"width": 10}}
    pclcov("simulate", quick_info(windows="namaster", **options), "-n", 3, "-o", "set")
    before = SimulationSet.open("set").vectors()
    for part in Path("set").glob("part-*"):
        part.unlink()
    pclcov("simulate", quick_info(**options), "-n", 3, "-o", "set")
    np.testing.assert_allclose(SimulationSet.open("set").vectors(), before, rtol=1e-10)


def test_the_log_says_how_far_it_probed(caplog, monkeypatch, fresh_cache):
    get_model(quick_info(covariance={}, **FLAT | {"spectra": [["g1", "g1"]]}))
    assert "Computing the auto covariance" in caplog.text
    assert "were measured to be within" in caplog.text
    monkeypatch.setattr(auto, "_TOTAL_WORK", 0.01)
    get_model(quick_info(covariance={}, b_modes=True))
    assert "Probing stopped at" in warnings_in(caplog)
