"""Simulated maps, simulation sets, and the commands that use them."""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import flat_case, make_maps, make_signal, sphere_case
from cobaya import LoggedError, get_model
from runs import FLAT, chi2, in_sigmas, likelihood_of, make_info, pclcov, save, warnings_in

from cobaya_pclcov.covariance import Estimator, Workspace, exact_covariance, list_spectra
from cobaya_pclcov.simulations import GaussianSky, SimulationSet
from cobaya_pclcov.simulations.comparison import Reference

SPINS = {"g1": 0, "s1": 2}


@pytest.mark.parametrize("deproject", [False, True])
@pytest.mark.parametrize("geometry", ["sphere", "flat"])
def test_simulations_have_the_predicted_mean_and_covariance(geometry, deproject):
    plain = (
        sphere_case(8, (2, 8, 14, 24), SPINS)
        if geometry == "sphere"
        else flat_case((16, 21), spins=SPINS)
    )
    ells, shape = plain.geometry.ells, plain.geometry.shape
    variance = np.random.default_rng(0).lognormal(size=shape) * 0.02 / plain.geometry.pixel_area
    fields = {
        "g1": replace(plain.fields["g1"], noise=0.05 + 0.3 * ells / ells[-1]),
        "s1": replace(plain.fields["s1"], noise=None, noise_variance=variance),
    }
    workspace = Workspace(plain.geometry, fields, plain.bands)
    signal, spectra = (
        make_signal(ells, SPINS, knee=ells[-1] / 10),
        list_spectra(SPINS, b_modes=True),
    )
    templates = make_maps(workspace, 20, seed=2) if deproject else None
    estimator = Estimator(workspace, spectra, templates=templates, signal=signal)
    sky = GaussianSky(workspace, signal, seed=1)
    vectors = np.array([estimator(sky.draw(index)) for index in range(2500)])
    expected = np.concatenate(
        [
            workspace.coupling(*s.pair).window(workspace.component_index(s)) @ signal[s.pair][0, 0]
            for s in spectra
        ]
    )
    offset = (vectors.mean(axis=0) - expected) / vectors.std(axis=0)
    unaliased = np.tile(workspace.bands.edges[1:] < (16 if geometry == "sphere" else np.inf), 6)
    assert np.abs(offset[unaliased]).max() < 0.1
    if not deproject:
        reference = Reference.from_simulations(vectors)
        exact = exact_covariance(workspace, signal, spectra, tolerance=0).matrix
        assert np.abs(reference.sigma_error(exact) / reference.noise).max() < 3.5
        assert reference.chi2(exact, np.arange(len(exact))).mean() / len(exact) == pytest.approx(
            1, abs=0.02
        )


def test_a_set_extends_and_a_realization_depends_only_on_seed_and_index():
    pclcov("simulate", make_info(), "-n", 5, "-o", "steps")
    pclcov("simulate", make_info(scale_cuts={"lmax": 20}, threads=2), "-n", 12, "-o", "steps")
    pclcov("simulate", make_info(), "-n", 12, "-o", "whole")
    pclcov("simulate", make_info(), "-n", 12, "-o", "other", "--seed", 1)
    steps, whole, other = (
        SimulationSet.open(name).vectors() for name in ("steps", "whole", "other")
    )
    np.testing.assert_allclose(steps, whole, rtol=1e-9)
    assert whole.shape == (12, 30)
    assert len(np.unique([whole, other])) == 2 * whole.size


def test_a_killed_run_resumes():
    command = [
        sys.executable,
        "-m",
        "cobaya_pclcov",
        "simulate",
        save(make_info()),
        "-n",
        "100000",
        "-o",
        "set",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while len(list(Path("set").glob("part-*"))) < 3 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    before = {path: path.stat().st_mtime_ns for path in Path("set").glob("part-*")}
    count = len(SimulationSet.open("set").indices) + 7
    for folder in ("set", "whole"):
        pclcov("simulate", make_info(), "-n", count, "-o", folder)
    assert len(before) >= 3
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in before.items())
    assert sum(len(np.load(path)["indices"]) for path in Path("set").glob("part-*")) == count
    np.testing.assert_allclose(
        *(SimulationSet.open(f).vectors() for f in ("set", "whole")), rtol=1e-9
    )


def test_method_simulations_reuses_the_set_and_applies_hartlap(monkeypatch):
    pclcov("simulate", make_info(), "-n", 60)
    (folder,) = Path("pclcov_simulations").iterdir()
    monkeypatch.setattr(GaussianSky, "draw", None)
    covariance = {"method": "simulations", "n_sims": 50}
    corrected = chi2(get_model(make_info(covariance=covariance)), sigma8=0.9)
    plain = {"method": "file", "file": str(folder), "n_sims": 50, "correction": "none"}
    assert corrected == pytest.approx(
        chi2(get_model(make_info(covariance=plain)), sigma8=0.9) * 33 / 49
    )
    for changes, message in [
        ({"g1": {"bias": 2}}, "fiducial spectra"),
        ({"g1": {"number_density": 3}}, "noise"),
    ]:
        with pytest.raises(LoggedError, match=f"was made with other .*{message}"):
            get_model(
                make_info(covariance=covariance, simulations={"folder": str(folder)}, **changes)
            )


@pytest.mark.parametrize("sky", [{"g1": {}, "s1": {}}, FLAT], ids=["sphere", "flat"])
def test_saved_maps_give_the_stored_bandpowers(sky, caplog):
    sky = sky | {"s1": sky["s1"] | {"flip_e1": True}}
    simulations = {"folder": "set", "contaminants": {"large_scale": 2, "small_scale": 1}}
    pclcov(
        "simulate",
        make_info(simulations=simulations, **sky),
        "-n",
        2,
        "--save-maps",
        "maps",
        "--index",
        1,
    )
    g1 = {"mask": "g1_mask.fits", "map": "g1_map.fits", "templates": "g1_template*.fits"}
    s1 = {"mask": "s1_mask.fits", "map": ["s1_map_e1.fits", "s1_map_e2.fits"], "flip_e1": True}
    s1["templates"] = [["s1_template*_e1.fits", "s1_template*_e2.fits"]]
    options = sky | {"g1": g1, "s1": s1, "path": "maps", "data": "maps"}
    likelihood = likelihood_of(make_info(**options))
    expected = SimulationSet.open("set").vectors(list_spectra(SPINS))[1]
    assert in_sigmas(likelihood.data_vector - expected, likelihood).max() < 1e-8
    dirty = likelihood_of(make_info(**options | {"g1": g1 | {"templates": None}}))
    assert in_sigmas(dirty.data_vector - expected, likelihood).max() > 0.1
    assert "Deprojection can remove" not in warnings_in(caplog)
    if "nside" not in sky:
        assert "biased by aliasing" in warnings_in(caplog)
        likelihood_of(make_info(**options | {"g1": g1 | {"templates": ["g1_template*.fits"] * 3}}))
        assert "Deprojection can remove many of the modes of g1 × g1" in warnings_in(caplog)
