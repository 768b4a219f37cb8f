"""`pclcov check` beside blinding, deprojection, and functions of marginalized parameters."""

import json
from pathlib import Path

import numpy as np
import pytest
from blinded import LINEAR, blinded_info
from catalog_cases import dust, mask
from runs import analysis_of, pclcov, quick_info, warnings_in

from cobaya_pclcov.analysis.checks import correlations
from cobaya_pclcov.commands import check as command
from cobaya_pclcov.io.files import Source
from cobaya_pclcov.plots.checks.page import GENERATOR

KNOX = {"covariance": {"method": "knox"}}


@pytest.fixture
def report_of(monkeypatch):
    monkeypatch.setattr(command, "page", lambda *_: GENERATOR)

    def report(info):
        pclcov("check", info, "--starts", 1)
        return json.loads(Path("run_checks/checks.json").read_text())

    return report


def test_a_shift_that_leaves_the_b_modes_alone_is_not_called_idle(report_of):
    options = {"params": {"g1_bias": {"prior": [0.5, 3]}}, "spectra": [["g1", "g1"], ["s1", "s1"]]}
    report = report_of(blinded_info({"g1_bias": 0.1}, **options, **KNOX))
    assert any(check["kind"] == "b_modes" for check in report["checks"])
    assert not any("blind.shifts" in warning for warning in report["warnings"])


def test_a_function_of_a_marginalized_parameter_follows_its_refit(report_of):
    params = {"s1_m": {"prior": [-0.9, 0.9]}}
    params["twice"] = {"derived": "lambda g1_bias_best: 2 * g1_bias_best"}
    options = {"marginalize": {"g1_bias": {"mean": 1.3}}, "data": "noisy", **KNOX}
    report = report_of(quick_info(LINEAR, params=params, **options))
    assert report["sigma"]["twice"] == pytest.approx(2 * report["sigma"]["g1_bias"])
    shifts = next(x["shifts"] for x in report["checks"] if x["name"] == "large scales")
    for key in ("shift", "sigma", "expected"):
        assert shifts["twice"][key] == pytest.approx(2 * shifts["g1_bias"][key])


@pytest.mark.parametrize(
    ("templates", "warns"), [(["raw.npy"], True), (["raw.npy", "1.npy"], False)]
)
def test_a_template_that_is_deprojected_with_its_mean(templates, warns, caplog, monkeypatch):
    monkeypatch.setattr(correlations, "_FEWEST_SIMULATIONS", 0)
    varying = dust()[0]
    maps = {"raw": 1 + varying, "1": 1 + 0 * varying, "delta": 0.1 * varying, "mask": mask()}
    for name, values in maps.items():
        np.save(name, values)
    g1 = {"mask": "mask.npy", "map": "delta.npy", "templates": templates}
    info = quick_info(LINEAR, params={}, g1=g1, s1={"map": ["1.npy", "1.npy"]}, data="maps")
    sources = [Source("--template", Path("raw.npy"))]
    (found,) = correlations.correlations(analysis_of(info).fiducial, "g1", [sources])
    assert found.is_deprojected
    assert (np.abs(found.values).max() > 1e-6) == warns
    assert ("of the contamination is left in" in warnings_in(caplog)) == warns
