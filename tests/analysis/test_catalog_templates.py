"""Templates on catalogues and on rotated maps: against NaMaster, and against simulations."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from cases import scaled_difference
from catalog_cases import catalog_info, changed, dust, mask, with_templates
from runs import analysis_of, warnings_in

from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.analysis.templates import Templates
from cobaya_pclcov.common import InputError
from cobaya_pclcov.covariance import exact_covariance
from cobaya_pclcov.covariance.geometry import gauss_legendre

NAMASTER = Path(__file__).parents[1] / "data" / "namaster_deprojected.npz"
NO_SIGNAL = {"params": {"sigma8": 0.8, "s_m": -1}}


def sigmas(analysis):
    return np.sqrt(np.diag(analysis.covariance.matrix))


def without_signal(given):
    return {name: t | {"bias": 0} if t["type"] == "density" else t for name, t in given.items()}


@pytest.mark.parametrize("names", ["sg", "sm"])
def test_bandpowers_are_namasters(names):
    given, stored = without_signal(with_templates(*names)), np.load(NAMASTER)
    analysis = analysis_of(catalog_info(tracers=given, windows="namaster", **NO_SIGNAL))
    for block, place in analysis.selection:
        component = analysis.survey.workspace.component_index(block.spectrum)
        difference = analysis.data[place] - stored["".join(block.spectrum.pair)][component]
        assert np.abs(difference / sigmas(analysis)[place]).max() < 1e-3


@pytest.mark.parametrize("names", ["sg", "mk"])
def test_the_mean_and_the_covariance_are_those_of_simulations(names):
    """Templates of the largest scales, where the signal rules."""
    given = with_templates(*names)
    x, y, z = hp.pix2vec(16, np.arange(3072))
    for index, values in enumerate([x, y * z, x * z, y, z * z, np.ones(3072)]):
        hp.write_map(f"low{index}.fits", values, dtype=float)
    for name in set(names) - {"s"}:
        given[name]["templates"] = "low*.fits"
    given[names[0] if "m" in names else "g"]["bias"] = 8
    if "s" in names:
        given["s"]["templates"] = [["low[0-2].fits", "low[3-5].fits"]]
        given["s"]["catalog"]["response"] = 100
    options = {"lmax": 13, "bandpowers": {"edges": [2, 7, 14]}, "data": "fiducial"}
    options |= {"covariance": None, "nside": 16 if "m" in names else None}
    analysis = analysis_of(catalog_info(tracers=given, windows="namaster", **options))
    vectors = simulated_vectors(analysis.fiducial, 1200)
    assert np.abs((vectors.mean(axis=0) - analysis.data) / sigmas(analysis)).max() < 0.1
    assert np.sqrt(np.mean((vectors.std(axis=0) / sigmas(analysis) - 1) ** 2)) < 0.035


def test_shapes_lose_their_templates_in_any_convention_and_system():
    given = with_templates("s")
    before = analysis_of(catalog_info(tracers=given))
    expected, sigma = before.data, sigmas(before)
    sources = Table.read("sources.fits")
    for e, psf, factor in (("E1", "P1", 0.9), ("E2", "P2", -0.6)):
        sources[e] = factor * (sources[e] + 0.3 * sources[psf])
    sources["P2"] *= -1
    sources["P1"], sources["P2"] = 0.9 * sources["P1"], 0.6 * sources["P2"]
    sources.write("sources.fits", overwrite=True)
    for index, factor in ((2, 0.9), (3, -0.6)):
        nested = hp.reorder(factor * dust()[index], r2n=True)
        hp.write_map(f"dust{index}.fits", nested, nest=True, coord="C", overwrite=True, dtype=float)
    given["s"]["flip_e2"] = True
    info = changed(catalog_info(tracers=given, frame="galactic"), "s", response=[0.9, 0.6])
    assert np.abs((analysis_of(info).data - expected) / sigma).max() < 2e-3


def test_a_rotated_map_loses_them_on_its_own_pixels():
    given = with_templates("k", "s")
    hp.write_map("kappa.fits", hp.read_map("kappa.fits") + 0.02 * dust()[0], overwrite=True)
    for key in ("mask", "map"):
        given["k"][key] = {"file": given["k"][key], "frame": "galactic"}
    given["k"]["templates"] = {"file": "dust0.fits", "frame": "galactic"}
    given["j"] = given["k"] | {"mask": "mask.fits", "map": "kappa.fits", "templates": None}
    options = {"tracers": given, "spectra": [["k", "k"]], "covariance": {"tolerance": 0.005}}
    own, rotated = (
        analysis_of(catalog_info(frame=frame, lmax=23, bandpowers={"width": 11}, **options))
        for frame in ("galactic", "equatorial")
    )
    assert not rotated.survey.sky.is_on_geometry("k")
    assert np.abs((rotated.data - own.data) / sigmas(own)).max() < 1e-3
    np.testing.assert_allclose(sigmas(rotated), sigmas(own), rtol=0.02)


def test_a_mean_that_spoils_the_fit_is_warned_of(caplog):
    given = with_templates("g")
    given["g"]["templates"] = [{"columns": ["SEEING + 1", "SEEING * 0 + 1"]}]
    _ = analysis_of(catalog_info(tracers=given)).data
    assert "means are not 0" not in warnings_in(caplog)
    given["g"]["templates"] = [{"columns": "SEEING + 1"}]
    _ = analysis_of(catalog_info(tracers=given)).data
    assert "their means are not 0" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("name", "templates", "message"),
    [
        ("m", {"columns": "Z"}, "This tracer has neither: give maps"),
        ("s", {"columns": "P1"}, "a template of shear is two"),
        ("s", {"columns": ["P1", "P3"]}, "has no column 'P3'"),
        ("g", {"column": "SEEING"}, "Did you mean 'columns'"),
        ("g", "holes.npy", r"UNSEEN at \d+ rows"),
    ],
)
def test_bad_templates(name, templates, message):
    given = with_templates(name)
    np.save("holes.npy", np.where(mask() > 0.9, np.nan, 1))
    given[name]["templates"] = templates
    with pytest.raises(InputError, match=message):
        _ = analysis_of(catalog_info(tracers=given)).data


def test_templates_that_the_randoms_do_not_resolve_are_left_out(caplog):
    given = with_templates("g")
    plain = analysis_of(catalog_info(tracers=given))
    expected, sigma = plain.data, sigmas(plain)
    assert "cannot be told" not in warnings_in(caplog)
    randoms = Table.read("randoms.fits")
    randoms["WHITE"] = np.random.default_rng(0).normal(size=len(randoms))
    randoms.write("randoms.fits", overwrite=True)
    given["g"]["templates"].append({"columns": "WHITE"})
    assert np.abs((analysis_of(catalog_info(tracers=given)).data - expected) / sigma).max() < 0.1
    assert "1 of them, or of their combinations, cannot be told" in warnings_in(caplog)


def test_the_noise_that_a_strong_fit_adds_to_the_randoms_is_warned_of(caplog):
    given = with_templates("g")
    _ = analysis_of(catalog_info(tracers=given)).data
    assert "reweights the randoms" not in warnings_in(caplog)
    lenses = Table.read("randoms.fits")
    lenses["RA"] += 0.01
    lenses["W"] *= np.maximum(1 + 0.8 * lenses["SEEING"], 0.01)
    lenses.write("lenses.fits", overwrite=True)
    _ = analysis_of(catalog_info(tracers=given)).data
    assert "reweights the randoms, which changes the noise by +" in warnings_in(caplog)


@pytest.mark.parametrize("response", ["0 * E1", "0.02 * E1 - 0.01", "0.02 * E1"])
def test_a_response_that_makes_no_nz_is_refused(response):
    given = with_templates("s")
    given["s"]["nz"] = {"column": "Z", "response": response}
    with pytest.raises(InputError, match=r"tracers\.s\.nz\.response: its mean is"):
        analysis_of(catalog_info(tracers=given))


def test_probes_in_batches_of_single_precision(monkeypatch):
    """With own means, templates and noise, for the three kinds of catalogue."""
    analysis = analysis_of(catalog_info(tracers=with_templates("s", "g", "m")))
    survey, signal = analysis.survey, analysis.fiducial.signal

    def matrix():
        arguments = survey.pixel_workspace, signal, survey.selection.spectra
        templates = Templates(survey.templates()).read()
        return exact_covariance(*arguments, tolerance=1, templates=templates).matrix

    plain = matrix()
    monkeypatch.setattr(gauss_legendre, "_FEWEST_FIELDS", 1)
    assert 0 < scaled_difference(matrix(), plain) < 1e-5
