"""The interpolation against the direct calculation."""

from dataclasses import dataclass

import numpy as np
import pytest
from cobaya import get_model
from runs import INTERPOLATED, LIKELIHOOD, PRIORS, THEORY, chi2, quick_info, warnings_in

from cobaya_pclcov.interpolation import builder
from cobaya_pclcov.interpolation.polynomial import Polynomial
from cobaya_pclcov.parallel import workers
from cobaya_pclcov.spectra.cosmology import Calculator, Tabulation
from cobaya_pclcov.spectra.tables import RejectedPoint

MANY = {"omch2": [0.06, 0.2], "H0": [60, 80], "S8": [0.3, 1.3], "ns": [0.85, 1.1], "A_IA": [-3, 3]}
MANY = {name: {"prior": ends} for name, ends in MANY.items()}


@pytest.fixture
def direct_calls(monkeypatch):
    calls, tables = [], Calculator.tables
    monkeypatch.setattr(Calculator, "tables", lambda *a: calls.append(a[1]) or tables(*a))
    return calls


def error_at(model, point):
    """The χ² between the model's prediction and the direct one."""
    model.loglike(point, return_derived=False)
    source, likelihood = model.theory[THEORY]._source, model.likelihood[LIKELIHOOD]
    inputs = model.parameterization.to_input(point)
    direct = likelihood._fit.prediction(source.calculator.tables(inputs, source.grid), inputs)
    difference = likelihood.theory_vector() - direct
    return difference @ np.linalg.solve(likelihood.covariance_matrix, difference)


def test_the_terms_of_a_sparse_polynomial_are_found():
    def function(x):
        return np.array([x[0] ** 5 + x[0] * x[5], 3 * x[1] * x[2] - x[0] ** 2]).T

    points, other = np.random.default_rng(0).uniform(-1, 1, (2, 90, 6))
    values = function(points.T)
    fit = Polynomial.fit(
        points, np.ones(90), values, np.ones(2), values, np.zeros(6, bool), 90, 1e-20
    )
    np.testing.assert_allclose([fit(x) for x in other], function(other.T), atol=1e-9)


def test_two_parameters_are_accurate_cached_and_never_extrapolated(direct_calls, caplog):
    params = PRIORS | {"A_IA": {"prior": [-5, 5]}}
    direct, interpolated = (
        get_model(quick_info(params=params, theory={"interpolate": choice}, nside=32))
        for choice in (False, "auto")
    )
    assert "against direct CCL" in caplog.text
    direct_calls.clear()
    get_model(quick_info(params=params, theory={"interpolate": True}, nside=32))
    point = {"omegam": 0.27, "sigma8": 0.93, "A_IA": 2}
    found = chi2(interpolated, **point)
    assert not direct_calls
    assert found == pytest.approx(chi2(direct, **point), rel=1e-4)
    outside = point | {"omegam": 0.45}
    assert chi2(interpolated, **outside) == chi2(direct, **outside)


def test_many_parameters_hold_in_the_posterior_and_their_runs_are_reused(direct_calls, caplog):
    info = quick_info(
        params=MANY, theory=INTERPOLATED, nside=64, fiducial={"S8": 0.7, "omch2": 0.1}
    )
    model = get_model(info)
    at_first = len(direct_calls)
    assert caplog.text.count("other points in the posterior") == 1
    best = model.likelihood[LIKELIHOOD]._fiducial.sampled
    for change in ({}, {"S8": 0.72, "A_IA": 1}, {"H0": 72, "omch2": 0.115}, {"ns": 1.0}):
        direct_calls.clear()
        assert 0 < error_at(model, best | change) < builder.TOLERANCE
        assert len(direct_calls) == 1
    assert error_at(model, best | {"S8": 1.29}) == 0  # far outside, so computed directly
    direct_calls.clear()
    info["likelihood"][LIKELIHOOD] |= {"scale_cuts": {"lmax": 150}, "nside": 62}
    assert error_at(get_model(info), best) < builder.TOLERANCE
    assert len(direct_calls) < 0.1 * at_first


@dataclass(frozen=True)
class Spoilt(Tabulation):
    def vector(self, params):
        vector = super().vector(params)
        vector[self.grid.layout["power"][0]] += 0.03 + 1e-3 * (params["H0"] - 70)
        return vector


def test_pairs_take_out_the_error_of_rough_runs(monkeypatch, caplog):
    monkeypatch.setattr(Tabulation, "rough", property(lambda t: Spoilt(t.settings, t.grid)))
    model = get_model(quick_info(params=MANY, theory=INTERPOLATED, nside=32))
    assert "of them rough" in caplog.text
    best = model.likelihood[LIKELIHOOD]._fiducial.sampled
    for change in ({}, {"H0": 72, "omch2": 0.125}):
        assert 0 < error_at(model, best | change) < builder.TOLERANCE


def test_derived_parameters_are_right_where_the_data_do_not_feel_them():
    params = MANY | {"ombh2": {"prior": [0.021, 0.023]}, "omegab": None, "omegam": None}
    model = get_model(
        quick_info(
            params=params, theory=INTERPOLATED, s1={"number_density": 1e-3}, spectra=[["s1", "s1"]]
        )
    )
    point = {"omch2": 0.11, "H0": 72, "S8": 0.8, "ns": 1, "A_IA": 0, "ombh2": 0.0228}
    assert error_at(model, point) > 0
    expected = np.array([0.0228, 0.1328]) / 0.72**2
    np.testing.assert_allclose(model.logposterior(point).derived[:2], expected, rtol=1e-3)


@pytest.mark.parametrize(
    "theory",
    [
        {"transfer_function": "bbks"},
        {"transfer_function": "boltzmann_class", "matter_power_spectrum": "linear"},
        {"transfer_function": "boltzmann_camb", "matter_power_spectrum": "camb"},
    ],
    ids=lambda theory: theory["transfer_function"],
)
def test_other_codes(theory):
    if theory["transfer_function"] == "boltzmann_class":
        pytest.importorskip("classy")
    model = get_model(quick_info(theory=theory | {"interpolate": True}))
    assert 0 < error_at(model, {"sigma8": 0.93}) < 1e-3


def test_runs_survive_an_interruption(fresh_cache, direct_calls, monkeypatch):
    def interrupted(*arguments, tables=Calculator.tables):
        if len(direct_calls) == 30:
            raise KeyboardInterrupt
        return tables(*arguments)

    info = quick_info(params=PRIORS, theory=INTERPOLATED)
    with monkeypatch.context() as patch:
        patch.setattr(Calculator, "tables", interrupted)
        with pytest.raises(KeyboardInterrupt):
            get_model(info)
    saved = len(list(fresh_cache.glob("boltzmann-*/*.npz")))
    direct_calls.clear()
    assert 0 < error_at(get_model(info), {"omegam": 0.3, "sigma8": 0.8}) < 1e-3
    assert saved == 7
    assert len(direct_calls) == (14 - saved) * 4 + 8 * 2 + 1


def test_runs_at_other_fixed_values_are_not_reused():
    for h in (60, 75):
        model = get_model(quick_info(params=PRIORS | {"H0": h}, theory=INTERPOLATED))
        assert error_at(model, {"omegam": 0.3, "sigma8": 0.8}) < 1e-3


def test_a_failing_corner_costs_only_that_corner(fresh_cache, monkeypatch):
    def failing(calculator, params, grid, tables=Calculator.tables):
        if params["omegam"] > 0.37 and params["sigma8"] > 0.93:
            raise RejectedPoint("CCL failed")
        return tables(calculator, params, grid)

    monkeypatch.setattr(Calculator, "tables", failing)
    model = get_model(quick_info(params=PRIORS, theory=INTERPOLATED))
    assert chi2(model, omegam=0.399, sigma8=0.999) == np.inf
    assert 0 < error_at(model, {"omegam": 0.3, "sigma8": 0.8}) < 1e-3


def test_it_refines_and_then_falls_back(monkeypatch, caplog):
    monkeypatch.setattr(builder, "TOLERANCE", 0)
    monkeypatch.setattr(builder, "_RADII", (16, 8))
    with caplog.at_level("DEBUG", "pclcov"):
        model = get_model(quick_info(theory=INTERPOLATED))
    assert caplog.text.count("Trial interpolation") > 1
    assert "Calling CCL at every step" in warnings_in(caplog)
    assert chi2(model, sigma8=0.8402) == pytest.approx(0, abs=1e-18)


def test_it_covers_parameters_that_are_functions(monkeypatch):
    params = {"s": {"prior": [0.5, 0.9], "drop": True}, "sigma8": "lambda s: s + 0.1"}
    model = get_model(quick_info(params=params, theory=INTERPOLATED, fiducial={"s": 0.7}))
    monkeypatch.setattr(Calculator, "tables", None)
    assert chi2(model, s=0.7) < 1e-4 < chi2(model, s=0.89) < np.inf


def test_helper_processes_give_the_same_results_in_order(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_HELPERS", -1)
    monkeypatch.setattr(workers, "_limit", 2)
    found = list(workers.Workers().in_processes(abs, range(0, -9, -1), "Test"))
    assert found == [(i, i) for i in range(9)]
