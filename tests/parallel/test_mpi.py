"""Two ranks give what one does, and do the work once."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sacc
from cobaya import run
from runs import PRIORS, make_info, pclcov, quick_info, save

from cobaya_pclcov.scan import PosteriorGrid
from cobaya_pclcov.simulations import SimulationSet

SCRIPT = """
from cobaya import mpi, run
from cobaya_pclcov.cli import main
from cobaya_pclcov.components.reporting import Rejections
from cobaya_pclcov.covariance import Sphere
from cobaya_pclcov.parallel import cluster, workers
from cobaya_pclcov.spectra.cosmology import Calculator

counts = [0, 0]
for index, (owner, name) in enumerate([(Sphere, "mask_transform"), (Calculator, "tables")]):
    def counted(*args, index=index, original=getattr(owner, name)):
        counts[index] += 1
        return original(*args)
    setattr(owner, name, counted)
theory = run("grid.yaml")[1].model.theory["cobaya_pclcov.CCL"]
rejections = Rejections(theory)
rejections.reasons["on purpose"] = 3 + mpi.rank()
rejections.report()
open(f"rank{mpi.rank()}.txt", "w").write(f"{counts[0]} {counts[1]} {workers.thread_count()}")
if mpi.is_main_process():
    print("End of the scan", flush=True)

assert main(["simulate", "probes.yaml", "-n", "9", "-o", "two"]) == 0
assert main(["covariance", "probes.yaml", "-o", "two.fits"]) == 0
run("surrogate.yaml")
assert main(["fit", "surrogate.yaml"]) == 0

cluster._PATIENCE = 0.1
if mpi.is_main_process():  # as if the other had failed
    assert cluster.last_words(1, "end") == [1]
"""


def mpiexec(*arguments, check=True):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, *arguments]
    environment = os.environ | {"PCLCOV_CACHE": "mpi_cache"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0 or not check, result.stdout + result.stderr
    return result


@pytest.mark.long
def test_a_scan_simulations_probes_the_surrogate_sampler_and_the_fit():
    """In one start of the ranks, whose imports take longer than any of these."""
    theory = {"interpolate": True, "matter_power_spectrum": "linear", "transfer_function": "bbks"}
    grid = make_info(s1={"mask": {"survey": "lsst", "seed": 2}}, params=PRIORS, theory=theory)
    grid["sampler"] = {"cobaya_pclcov.GridScan": {"points": 15}}
    simulations = {"contaminants": {"large_scale": 2, "small_scale": 1}}
    probes = quick_info(covariance={"tolerance": 0.03}, b_modes=True, simulations=simulations)
    surrogate = quick_info(params=PRIORS | {"g1_bias": {"prior": [0.5, 3]}}, theory=theory)
    surrogate["sampler"] = {"cobaya_pclcov.Surrogate": {"samples": 300, "starts": 2}}
    save(grid | {"output": "grid/two"}, "grid.yaml")
    save(probes, "probes.yaml")
    save(surrogate | {"output": "surrogate/two"}, "surrogate.yaml")
    of_scan, of_others = mpiexec("-c", SCRIPT).stdout.split("End of the scan")
    check_the_scan(grid, of_scan)
    check_simulations_and_probes(probes)
    check_the_surrogate_sampler_and_the_fit(surrogate, of_others)


def check_the_scan(info, output):
    assert output.count("Computing the inka covariance") == 1
    assert output.count("× on purpose") == output.count("7 × on purpose") == 1
    transforms, nodes, threads = np.transpose([np.loadtxt(f"rank{rank}.txt") for rank in (0, 1)])
    assert transforms.sum() == 2 + 3  # the masks, and their products
    assert nodes.sum() == 1 + 8 * 2 + 14 * 4  # the fiducial, checks, runs
    assert min(transforms) >= 2
    assert min(nodes) >= 15
    assert threads.sum() <= max(os.cpu_count(), 2)
    run(info, output="grid/one")
    one, two = (PosteriorGrid.load(f"grid/{name}.grid.npz") for name in ("one", "two"))
    np.testing.assert_allclose(two.limits, one.limits, rtol=1e-9)
    np.testing.assert_allclose(two.logpost, one.logpost, rtol=1e-6, atol=1e-8)


def check_simulations_and_probes(info):
    pclcov("simulate", info, "-n", 9, "-o", "one")
    pclcov("covariance", info, "-o", "one.fits")
    np.testing.assert_allclose(
        *(SimulationSet.open(n).vectors() for n in ("one", "two")), rtol=1e-8
    )
    one, two = (sacc.Sacc.load(f"{name}.fits").covariance.dense for name in ("one", "two"))
    np.testing.assert_allclose(two, one, rtol=1e-7)


def check_the_surrogate_sampler_and_the_fit(info, output):
    assert output.count("ln Z =") == output.count("Fisher σ") == 1
    files = (Path(f"surrogate/two.{kind}.json") for kind in ("surrogate", "fit"))
    two, fit = (json.loads(file.read_text()) for file in files)
    one = run(info)[1].products()
    assert abs(two["logZ"] - one["logZ"]) < 4 * np.hypot(two["logZstd"], one["logZstd"])
    assert all(abs(fit["best"][n] - one["best"][n]) < 0.2 * fit["sigma"][n] for n in info["params"])


def test_an_error_on_the_first_rank_stops_both():
    np.save("cap.npy", np.arange(3072) < 150)
    result = mpiexec(
        "-m",
        "cobaya_pclcov",
        "covariance",
        save(quick_info(bandpowers={"width": 2}, g1={"mask": "cap.npy"})),
        check=False,
    )
    assert result.returncode == 1
    assert "too narrow" in result.stderr
