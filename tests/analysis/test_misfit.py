"""Real data that lie far from the fiducial model, with mistakes made in the maps themselves."""

import healpy as hp
import numpy as np
import pytest
from runs import G1, PRIORS, S1, analysis_of, quick_info, warnings_in

from cobaya_pclcov.analysis.simulated import gaussian_sky

SHAPES = {"number_density": 3, "sigma_e": 0.28}
TRACERS = {
    "g": G1 | {"number_density": 1},
    "s": S1 | SHAPES,
    "t": S1 | SHAPES | {"nz": {"mean": 1.2, "sigma": 0.2}},
}
OPTIONS = {
    "nside": 32,
    "bandpowers": {"lmin": 8, "width": 14},
    "scale_cuts": {"lmax": 64},
    "covariance": {"method": "knox"},
    "params": PRIORS | {"g_bias": {"prior": [0.5, 3]}},
    "theory": {"matter_power_spectrum": "linear"},
}


@pytest.fixture(scope="module")
def maps():
    fiducial = analysis_of(quick_info(tracers=TRACERS, **OPTIONS)).fiducial
    return gaussian_sky(fiducial.survey, fiducial.signal).draw(0)


def report(maps, **options):
    tracers = {}
    for name, rows in maps.items():
        files = [f"{name}{index}.npy" for index in range(len(rows))]
        for file, row in zip(files, rows, strict=True):
            np.save(file, row)
        tracers[name] = TRACERS[name] | {"map": files}
    analysis_of(quick_info(tracers=tracers, data="maps", **OPTIONS | options)).report_misfit()


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ({"s": -1, "t": -1}, "the shear of s, t has the opposite sign"),
        ({"t": -1}, "the shear of t has the opposite sign"),
        ({"s": [[1], [-1]], "t": [[1], [-1]]}, "one component of the shear of s, t"),
        ({"g": 100}, "an amplitude is off: the data have g × "),
        ({"s": 2.5}, "an amplitude is off: the data have s × 2."),
    ],
)
def test_the_mistake_is_named(maps, factors, cause, caplog):
    report({name: rows * np.array(factors.get(name, 1)) for name, rows in maps.items()})
    assert f"Most likely {cause}" in warnings_in(caplog)
    assert "Also" not in warnings_in(caplog)


def test_more_noise_than_is_subtracted(maps, caplog):
    sigma = np.sqrt(2e-8 / hp.nside2pixarea(32))
    report(maps | {"s": maps["s"] + np.random.default_rng(0).normal(0, sigma, maps["s"].shape)})
    assert "Most likely the noise of s is wrong" in warnings_in(caplog)


def test_sound_data_are_not_accused(maps, caplog):
    report(maps)
    assert "far from" not in caplog.text
    report(maps, fiducial={"sigma8": 0.72, "omegam": 0.26, "g_bias": 0.7})
    assert "Other values of the parameters may account" in caplog.text
    assert "Most likely" not in caplog.text


def test_the_centre_of_wide_priors_is_no_mistake(maps, caplog):
    np.save("cov.npy", analysis_of(quick_info(tracers=TRACERS, **OPTIONS)).covariance.matrix)
    options = {"covariance": {"method": "file", "file": "cov.npy"}}
    options["params"] = {"x": {"prior": [0.1, 4], "drop": True}, "sigma8": "lambda x: x"}
    report(maps, **options)
    assert "Other values of the parameters may account" in caplog.text
    assert "far from" not in warnings_in(caplog)
    report(maps | {"t": -maps["t"]}, **options)
    assert "Most likely the shear of t has the opposite sign" in warnings_in(caplog)


def test_without_a_suspect_the_worst_spectra_are_named(maps, caplog):
    stripes = 0.1 * np.cos(30 * hp.pix2ang(32, np.arange(12 * 32**2))[0])
    report(maps | {"g": maps["g"] + stripes})
    assert "The worst are g × g 00" in warnings_in(caplog)


def test_exchanged_components_are_not_blamed_on_a_sign_alone(maps, caplog):
    report(maps | {name: maps[name][::-1] for name in "st"})
    assert "or e1 and e2 are exchanged" in warnings_in(caplog)
    caplog.clear()
    turned = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    report(maps | {name: turned @ maps[name] for name in "st"})
    assert "check the order and signs of e1 and e2" in warnings_in(caplog)
