"""Catalogue tracers: against NaMaster, against simulations, and with the other features."""

import re
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from cases import scaled_difference
from catalog_cases import catalog_info, changed, scattered, tracers, write_all
from cobaya import get_model
from runs import (
    LIKELIHOOD,
    analysis_of,
    chi2,
    in_sigmas,
    likelihood_of,
    pclcov,
    quick_info,
    save,
    warnings_in,
)

from cobaya_pclcov.cli import main
from cobaya_pclcov.covariance.off_grid import point_sets
from cobaya_pclcov.covariance.off_grid.cells import Cells
from cobaya_pclcov.simulations import SimulationSet

NAMASTER = Path(__file__).parents[1] / "data" / "namaster_catalogs.npz"


@pytest.mark.parametrize("names", ["sgk", "smk"])
def test_bandpowers_and_windows_are_namasters(names):
    write_all()
    analysis, stored = analysis_of(catalog_info(*names, windows="namaster")), np.load(NAMASTER)
    sigma = np.sqrt(np.diag(analysis.covariance.matrix))
    for (block, place), window in zip(analysis.selection, analysis.fiducial.windows, strict=True):
        if (pair := "".join(block.spectrum.pair)) != "kk":
            component = analysis.survey.workspace.component_index(block.spectrum)
            difference = analysis.data[place] - stored[f"bandpowers_{pair}"][component]
            assert np.abs(difference / sigma[place]).max() < 1e-4
            np.testing.assert_allclose(
                window.weights, stored[f"windows_{pair}"][component], atol=1e-6
            )


@pytest.mark.parametrize(("names", "count", "sigma"), [("sg", 600, 0.28), ("smk", 3000, 0.003)])
def test_the_covariance_is_that_of_simulations(names, count, sigma):
    """Sparse and noisy, where self-pairs matter; and where the signal rules."""
    write_all(count, sigma)
    info = catalog_info(*names, data="fiducial", covariance=None, lmax=23, windows="namaster")
    info["likelihood"][LIKELIHOOD]["bandpowers"] = {"edges": [2, 12, 24]}
    likelihood = likelihood_of(info)
    pclcov("simulate", info, "-n", 2000, "-o", "set")
    vectors = SimulationSet.open("set").vectors()
    assert in_sigmas(vectors.mean(axis=0) - likelihood.data_vector, likelihood).max() < 0.1
    errors = in_sigmas(vectors.std(axis=0), likelihood) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.03  # the simulations' own noise is 0.02
    assert abs(errors.mean()) < 0.015


def test_probes_agree_with_the_formula_for_the_noise_of_few_galaxies():
    """Without self-pairs the variance is 30% lower here."""
    write_all(600)
    formula, probed = (
        analysis_of(catalog_info("s", covariance=options)).covariance.matrix
        for options in ({"method": "corrected"}, {"method": "exact", "tolerance": 0.003})
    )
    assert scaled_difference(formula, probed) < 0.05


def test_cells_count_no_point_twice():
    rng = np.random.default_rng(0)
    weights, variances = rng.random((2, 7))
    cells = Cells.of([(np.full((7, 2), 1.0), weights, variances)], 1)
    i, j, k = np.indices((7, 7, 7))
    terms = (weights[i] * weights[j] * variances[k])[(i != j) & (j != k) & (i != k)]
    found = cells.product([(1, 0), (1, 0), (0, 1)]).sum() * (np.pi / 3) ** 3
    assert found == pytest.approx(terms.sum())


def test_the_order_of_rows_the_scale_of_weights_and_batches_do_not_matter(monkeypatch):
    sources, _, randoms = write_all()
    before = analysis_of(catalog_info("s", "g"))
    expected = before.data, before.covariance.matrix
    for name, table in (("sources", sources), ("randoms", randoms)):
        table["W"] *= 1e3
        table[::-1].write(f"{name}.fits", overwrite=True)
    monkeypatch.setattr(point_sets, "_BATCH", 1700)
    after = analysis_of(catalog_info("s", "g"))
    assert np.abs((after.data - expected[0]) / np.sqrt(np.diag(expected[1]))).max() < 1e-4
    assert scaled_difference(after.covariance.matrix, expected[1]) < 1e-5


def test_the_noise_of_shared_randoms_leaves_the_cross_spectrum(caplog):
    write_all(20000)
    scattered(20000, 9).write("others.fits")
    scattered(5000, 8).write("randoms.fits", overwrite=True)
    both = {"g": tracers("g")["g"], "h": tracers("g")["g"]}
    analysis = analysis_of(changed(catalog_info(tracers=both), "h", file="others.fits"))
    assert "g and h have randoms in common: 80" in caplog.text
    noise = analysis.survey.workspace.noise["g"].level
    assert np.abs(analysis.data[4:8].mean()) < 0.15 * noise


def test_the_non_gaussian_terms_are_those_of_the_footprint():
    write_all(20000)
    options = {"data": "fiducial", "b_modes": False}
    options["covariance"] = {"method": "knox", "non_gaussian": "ssc"}
    masked = {name: t | {"catalog": None, "randoms": None} for name, t in tracers("s", "g").items()}
    masked = {name: t | {"mask": "mask.fits", "noise": 1e-7} for name, t in masked.items()}
    found, expected = (
        analysis_of(info).covariance.added["ssc"]
        for info in (
            catalog_info("s", "g", **options),
            catalog_info(tracers=masked, nside=64, **options),
        )
    )
    np.testing.assert_allclose(found, expected, rtol=0.07)


def test_plots_a_sacc_file_and_templates_on_a_map_beside_them():
    write_all()
    np.save("dust.npy", np.cos(np.arange(3072) / 300))
    info = catalog_info("s", "g", "k", covariance={"non_gaussian": False, "tolerance": 0.03})
    info["likelihood"][LIKELIHOOD]["tracers"]["k"]["templates"] = "dust.npy"
    pclcov("covariance", info, "-o", "out.fits")
    stored = quick_info(
        tracers={"s": None, "g": {"bias": 1.3}, "k": None}, data="out.fits", bandpowers=None
    )
    stored["likelihood"][LIKELIHOOD] |= {"covariance": {"method": "file"}, "b_modes": True}
    expected = chi2(get_model(info), sigma8=0.8)
    assert chi2(get_model(stored), sigma8=0.8) == pytest.approx(expected, rel=1e-4)
    pclcov("plot", catalog_info("s", b_modes=False))
    assert Path("run_plots/masks.png").exists()


def test_a_mock_catalogue_holds_the_sky_of_the_maps(capsys):
    """Their bandpowers differ by the catalogues' noise alone."""
    quiet = {"number_density": 1e3, "sigma_e": 0.003}
    nearby = {"number_density": 1e3, "nz": {"mean": 0.2, "sigma": 0.03}}
    info = quick_info(g1=nearby, s1=quiet, scale_cuts={"lmax": 30})
    pclcov("simulate", info, "-n", 1, "-o", "set", "--save-catalogs", "mock", "--rows", 100000)
    assert Table.read("mock/g1_catalog.fits")["Z"].mean() == pytest.approx(0.2, abs=0.002)
    given = tracers("g", "s")
    given["g"]["catalog"] |= {"file": "mock/g1_catalog.fits", "weight": None}
    given["g"]["nz"] = {"column": "Z"}
    given["g"]["randoms"] |= {"file": "mock/g1_randoms.fits", "weight": None}
    given["s"]["catalog"] |= {"file": "mock/s1_catalog.fits", "weight": "WEIGHT"}
    options = {"bandpowers": {"width": 9}, "scale_cuts": {"lmax": 30}, "b_modes": False}
    analysis = analysis_of(catalog_info(tracers=given, **options))
    of_maps = SimulationSet.open("set").vectors(analysis_of(info).selection.spectra)[0]
    sigma = np.sqrt(np.diag(analysis.covariance.matrix))
    assert np.abs((analysis.data - of_maps) / sigma).max() < 1.5
    assert (of_maps / sigma)[[1, 2, 7, 8]].min() > 2.5
    assert main(["simulate", save(catalog_info(tracers=given)), "--save-catalogs", "again"]) == 1
    assert "tracers.g is a catalogue" in capsys.readouterr().err


def test_a_mask_whose_pixels_leave_power_is_warned_of(caplog):
    """The galaxies are not clustered."""
    rng = np.random.default_rng(0)
    hp.write_map("mask.fits", rough := 1.0 * (rng.random(3072) < 0.5), dtype=float)
    ra, dec = 360 * rng.random(400000), np.degrees(np.arcsin(rng.uniform(-1, 1, 400000)))
    kept = rough[hp.ang2pix(16, ra, dec, lonlat=True)] > 0
    Table({"RA": ra[kept], "DEC": dec[kept], "W": np.ones(kept.sum())}).write("lenses.fits")

    def largest_residual(nside):
        analysis = analysis_of(catalog_info("m", nside=nside, b_modes=False))
        return np.max(analysis.data / np.sqrt(np.diag(analysis.covariance.matrix)))

    assert largest_residual(128) < 3
    assert "pixels of its mask" not in warnings_in(caplog)
    found = largest_residual(16)
    warned = re.search(r"raise its bandpowers by ([\d.]+) σ or more", warnings_in(caplog))
    assert found / 2 < float(warned[1]) < found


def test_a_mask_that_nside_degrades_is_warned_of(caplog):
    """Few holes, so that the degraded mask's own pixels leave little power."""
    rng = np.random.default_rng(0)
    hp.write_map("mask.fits", rough := 1.0 * (rng.random(12 * 32**2) < 0.85), dtype=float)
    ra, dec = 360 * rng.random(200000), np.degrees(np.arcsin(rng.uniform(-1, 1, 200000)))
    kept = rough[hp.ang2pix(32, ra, dec, lonlat=True)] > 0
    Table({"RA": ra[kept], "DEC": dec[kept], "W": np.ones(kept.sum())}).write("lenses.fits")
    given = {"m": tracers("m")["m"] | {"bias": 1e-3, "rsd": False}}
    options = {"nside": 16, "lmax": 16, "bandpowers": {"edges": [2, 9, 17]}, "b_modes": False}
    _ = analysis_of(catalog_info(tracers=given, **options)).covariance
    assert "Raise nside to the mask's own 32" in warnings_in(caplog)
