"""Files as each version of each format wrote them, from the runs below, still open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from cobaya import run
from cobaya.yaml import yaml_load_file
from runs import (
    G1,
    LIKELIHOOD,
    S1,
    S1_NOISE,
    analysis_of,
    likelihood_of,
    make_info,
    pclcov,
    quick_info,
)

from cobaya_pclcov.commands.results import stored_fit
from cobaya_pclcov.covariance import InputError
from cobaya_pclcov.io.reports import read_report
from cobaya_pclcov.scan import PosteriorGrid
from cobaya_pclcov.simulations import SimulationSet

STORED = Path(__file__).parents[1] / "data" / "format1"


def test_sacc():
    fresh = likelihood_of(make_info(data="noisy", windows="namaster"))
    stored = likelihood_of(
        make_info(data=str(STORED / "run.fits.gz"), covariance={"method": "file"})
    )
    assert stored.points == fresh.points
    np.testing.assert_allclose(stored.data_vector, fresh.data_vector, rtol=2e-3)
    np.testing.assert_allclose(stored.covariance_matrix, fresh.covariance_matrix, rtol=5e-3)


@pytest.mark.parametrize(
    ("version", "info"), [(1, make_info()), (2, quick_info(params={"A2_IA": 3.0}))], ids="12"
)
def test_a_simulation_set_opens_and_extends_with_the_same_realizations(version, info):
    shutil.copytree(STORED.with_name(f"format{version}") / "simulations", "set")
    assert json.loads(Path("set/manifest.json").read_text())["format"] == version
    stored = SimulationSet.open("set").vectors()
    assert stored.shape == (2, 30)
    for part in Path("set").glob("part-*"):
        part.unlink()
    pclcov("simulate", info, "-n", 3, "-o", "set")
    np.testing.assert_allclose(SimulationSet.open("set").vectors()[:2], stored, rtol=1e-8)


def car_info():
    cards = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL1": 10.0, "CRVAL2": 0.0}
    cards |= {"CDELT1": -2.0, "CDELT2": 2.0, "CRPIX1": 20.0, "CRPIX2": 30.0}
    values = 1.0 + np.arange(1200).reshape(30, 40) % 7
    fits.writeto("car.fits", values, fits.Header(cards), overwrite=True)
    fits.writeto("variance.fits", 1e-4 * values, fits.Header(cards), overwrite=True)
    s1 = S1 | {"mask": "car.fits", "noise_variance": "variance.fits"} | dict.fromkeys(S1_NOISE)
    tracers = {"g1": G1 | {"mask": "car.fits", "noise": 1e-7, "templates": "car.fits"}, "s1": s1}
    return quick_info(tracers=tracers, nside=None, lmax=60, bandpowers={"lmin": 10, "width": 25})


def test_a_set_on_a_car_cut_out_extends_with_the_same_realizations():
    shutil.copytree(STORED / "car_simulations", "set")
    stored = SimulationSet.open("set").vectors()
    for part in Path("set").glob("part-*"):
        part.unlink()
    pclcov("simulate", car_info(), "-n", 3, "-o", "set")
    np.testing.assert_allclose(SimulationSet.open("set").vectors()[:2], stored, rtol=1e-8)


def test_grid():
    grid = PosteriorGrid.load(STORED / "scan.grid.npz")
    assert (grid.names, grid.logpost.shape) == (["sigma8"], (9,))
    np.testing.assert_allclose(grid.axes[0][[0, -1]], [0.7 + 0.3 / 18, 1 - 0.3 / 18])
    np.testing.assert_allclose(grid.details[:, :2].sum(axis=1), grid.logpost)


def test_a_later_format_is_refused():
    shutil.copytree(STORED / "simulations", "set")
    manifest = Path("set/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="later release"):
        SimulationSet.open("set")


def test_a_chain_of_an_earlier_release_resumes(caplog):
    shutil.copytree(STORED / "chain", ".", dirs_exist_ok=True)
    before = np.loadtxt("c.1.txt")
    info = yaml_load_file("run.yaml")
    info["sampler"]["mcmc"]["max_samples"] += 10
    model = run(info, resume=True)[1].model
    np.testing.assert_array_equal(np.loadtxt("c.1.txt")[:-10], before)
    assert -model.logpost(before[-1, 2:4]) == pytest.approx(before[-1, 1], abs=0.01)
    assert "earlier release" not in caplog.text


def test_reports():
    fit = read_report("-o", STORED / "run.fit.json")
    sampler = read_report("output", STORED / "run.surrogate.json")
    assert fit["n_points"] == 15
    assert fit["best"] == pytest.approx(sampler["best"], abs=0.1 * fit["sigma"]["sigma8"])
    info = quick_info(data="noisy")
    assert (
        stored_fit(info, analysis_of(info), LIKELIHOOD, str(STORED / "run"))["best"] == fit["best"]
    )
