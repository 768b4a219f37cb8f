"""Beside Cobaya's camb and classy, through `cobaya post`, and on resuming."""

import shutil
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_load_file
from runs import LIKELIHOOD, MASK, THEORY, make_info, pclcov, quick_info, theory_of, warnings_in

from cobaya_pclcov.io import cache
from cobaya_pclcov.scan import PosteriorGrid

needs_classy = pytest.mark.skipif(not find_spec("classy"), reason="classy is not installed")
CLASS = {"Omega_b": 0.045, "omega_cdm": 0.27 * 0.67**2, "H0": 67, "A_s": 2.1e-9, "n_s": 0.96}
CAMB = {"ombh2": 0.0202, "omch2": 0.12, "As": 2.1e-9, "ns": 0.96, "H0": 67}
BAO = {"external": "lambda _self: 0", "requires": {"Hubble": {"z": [0.5]}}}
SCAN = {"cobaya_pclcov.GridScan": {"points": 3, "range": "prior"}}


@needs_classy
def test_classy_supplies_the_same_spectra(caplog):
    own = make_info(params={"As": 2.1e-9, "A_IA": 0.5}, s1={"nz": {"mean": 1.5, "sigma": 0.4}})
    own["likelihood"][LIKELIHOOD]["tracers"]["k"] = {
        "type": "cmb_lensing",
        "mask": MASK,
        "noise": 0,
    }
    theory = {"classy": {"extra_args": {"non_linear": "halofit"}}}
    theory[THEORY] = {"transfer_function": "cobaya"}
    found = theory_of(own | {"theory": theory, "params": CLASS | {"A_IA": 0.5}})
    np.testing.assert_allclose(found, theory_of(own), rtol=0.01)
    assert "do not appear to be actually used" not in warnings_in(caplog)


@needs_classy
def test_the_cache_knows_the_version_of_classy():
    assert f"classy {version('classy')}" in cache._versions()


@pytest.mark.parametrize("name", ["omega_cdm", "A_s", "n_s", "m_ncdm", "theta_s_100", "w0_fld"])
def test_names_that_only_another_code_reads_are_refused(name):
    info = make_info(params={name: 0.1, "ns" if name != "n_s" else "mnu": 0.96})
    info["likelihood"]["one"] = None  # takes what nothing else reads, as classy does
    with pytest.raises(LoggedError, match=f"does not read {name}.*transfer_function"):
        get_model(info)


def test_a_parameter_that_only_camb_reads_is_named(caplog):
    info = make_info(params=CAMB | {"omegam": {"value": 0.3}, "omegab": 0.045, "nnu": 4})
    info["theory"]["camb"], info["likelihood"]["bao"] = None, BAO
    get_model(info)
    assert "params.nnu has no effect: camb reads it" in warnings_in(caplog)


def test_post_on_a_chain_with_derived_parameters(caplog):
    params = CAMB | {"omch2": {"prior": [0.11, 0.13]}, "cosmomc_theta": 0.0104, "H0": None}
    info = {"theory": {"camb": None}, "likelihood": {"bao": BAO}, "params": params}
    run(info | {"sampler": SCAN, "output": "chain"})
    add = make_info(theory={"transfer_function": "cobaya"})
    del add["params"]
    _, result = run({"output": "chain", "post": {"suffix": "p", "add": add}})
    chi2 = result.products(combined=True)["sample"][f"chi2__{LIKELIHOOD}"]
    assert chi2.min() < 1e-6 < chi2.max()
    assert "do not appear to be actually used" not in warnings_in(caplog)


@pytest.mark.parametrize("n_sims", [None, 20])
def test_resuming_notices_that_the_simulations_in_use_have_changed(n_sims):
    covariance = {"method": "file", "file": "set", "n_sims": n_sims}
    info = quick_info(covariance=covariance) | {"sampler": SCAN, "output": "scan", "resume": True}
    pclcov("simulate", quick_info(), "-n", 20, "-o", "set")
    first = run(info)[1].products()["grid"].logpost
    pclcov("simulate", quick_info(), "-n", 25, "-o", "set")
    if n_sims:
        np.testing.assert_array_equal(run(info)[1].products()["grid"].logpost, first)
    else:
        with pytest.raises(LoggedError, match="has changed"):
            run(info)


def test_a_scan_that_the_first_release_began_resumes():
    """Its last cell is missing."""
    shutil.copytree(Path(__file__).parents[1] / "data" / "unfinished", "old")
    updated = Path("old/scan.updated.yaml")  # Cobaya refuses the runs of its later versions
    updated.write_text(updated.read_text().replace("3.6.2", f"'{version('cobaya')}'"))
    before = PosteriorGrid.load("old/scan.grid.npz").logpost
    after = run("old/scan.input.yaml", output="old/scan", resume=True)[1].products()["grid"].logpost
    info = yaml_load_file("old/scan.input.yaml")
    info["likelihood"][LIKELIHOOD]["windows"] = "namaster"  # which the resumed run has kept
    fresh = run(info, force=True)[1].products()["grid"].logpost
    np.testing.assert_array_equal(after[:-1], before[:-1])
    np.testing.assert_allclose(after, fresh, rtol=1e-3)
