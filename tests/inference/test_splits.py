"""The statistics of the checks, on linear models: closed forms, and the laws of many mocks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from toy_posteriors import Toy, flat

from cobaya_pclcov.inference.checks.chances import Chance, amplitude_in, chance_of, chance_of_zero
from cobaya_pclcov.inference.checks.findings import Check, Findings
from cobaya_pclcov.inference.checks.splits import split
from cobaya_pclcov.inference.checks.tangent import gaussian_at, tangent_at_peak
from cobaya_pclcov.whitening import Whitening, hartlap_factor

RNG = np.random.default_rng(0)
PART, REST = np.arange(5), np.arange(5, 14)
MATRIX, OFFSET = RNG.normal(size=(14, 3)), RNG.normal(size=14) * 3
MATRIX[REST, 2] = 0  # only the part constrains the last parameter
ROOT = np.eye(14) + 0.2 * RNG.normal(size=(14, 14))
COVARIANCE, WIDE = ROOT @ ROOT.T, flat(-1e3, 1e3)


def split_of(data, pdfs, covariance=COVARIANCE, scalar=None, **term):
    posterior = Toy(pdfs, lambda *x: MATRIX @ x + OFFSET[:, None], scalar).posterior()
    own = replace(posterior.terms[0], data=data, whitening=Whitening(covariance), **term)
    posterior = gaussian_at(replace(posterior, terms=[own]), np.zeros(3))
    full = tangent_at_peak(posterior, np.zeros(3))
    return full, split(posterior, full, 0, PART, np.ones(5), np.random.default_rng(0))


def test_a_split_is_the_conditional_prediction_in_closed_form():
    data = OFFSET + ROOT @ np.random.default_rng(1).normal(size=14)
    full, found = split_of(data, [stats.norm(0, 0.5), WIDE, WIDE], scalar=lambda a, b, c: -b * b)
    priors = np.diag([4.0, 2, 1e-8])

    def fit(rows, matrix=MATRIX, priors=priors):
        inverse, residual = np.linalg.inv(COVARIANCE[np.ix_(rows, rows)]), (data - OFFSET)[rows]
        errors = np.linalg.inv(matrix[rows].T @ inverse @ matrix[rows] + priors)
        best = errors @ (pull := matrix[rows].T @ inverse @ residual)
        return best, errors, residual @ inverse @ residual - best @ pull

    (_, errors, chi2), (best, wider, _) = fit(np.arange(14)), fit(REST)
    gain = COVARIANCE[np.ix_(PART, REST)] @ np.linalg.inv(COVARIANCE[np.ix_(REST, REST)])
    residual, slopes = data - OFFSET - MATRIX @ best, MATRIX[PART] - gain @ MATRIX[REST]
    difference = residual[PART] - gain @ residual[REST]
    spread = COVARIANCE[np.ix_(PART, PART)] - gain @ COVARIANCE[np.ix_(REST, PART)]
    spread += slopes @ wider @ slopes.T
    assert found.points.chi2 == pytest.approx(
        difference @ np.linalg.solve(spread, difference), 1e-3
    )
    assert found.points.freedom == pytest.approx(4, abs=0.01)
    np.testing.assert_allclose(found.rest.values, [*best[:2], np.nan], atol=1e-3)
    np.testing.assert_allclose(found.scatter[:2] ** 2, np.diag(wider - errors)[:2], rtol=1e-3)
    extra = np.column_stack([MATRIX, full.vector * np.isin(range(14), PART)])
    best, errors, lower = fit(np.arange(14), extra, np.pad(priors, (0, 1)))
    assert found.amplitude[:2] == pytest.approx((best[3], errors[3, 3] ** 0.5), rel=1e-3)
    assert found.amplitude.chance.chi2 == pytest.approx(chi2 - lower, rel=1e-3)


@pytest.mark.parametrize("case", ["narrow prior", "simulations"])
def test_clean_mocks_have_uniform_p_values_and_the_expected_shifts(case, monkeypatch):
    monkeypatch.setattr("cobaya_pclcov.inference.checks.splits._MOCKS", 40)
    rng, p_values, shifts = np.random.default_rng(2), [], []
    pdfs = [WIDE, flat(-0.15, 0.15) if case == "narrow prior" else WIDE, WIDE]
    for _ in range(80):
        data = OFFSET + MATRIX[:, 1] * rng.uniform(-0.15, 0.15) + ROOT @ rng.normal(size=14)
        if case == "simulations":
            covariance, factor = np.cov(ROOT @ rng.normal(size=(14, 22))), hartlap_factor(22, 14)
            full, found = split_of(data, pdfs, covariance, n_sims=22, weight=lambda _, x=factor: x)
        else:
            full, found = split_of(data, pdfs)
        p_values.append([x.p_value for x in (found.points, found.parameters, found.amplitude[2])])
        shifts.append((found.rest.values - full.details)[:2] / found.scatter[:2])
    # With so few simulations, the test of the parameters errs on the side of passing.
    sides = "two-sided", "greater" if case == "simulations" else "two-sided", "two-sided"
    for own, side in zip(np.transpose(p_values), sides, strict=True):
        assert stats.kstest(own, "uniform", alternative=side).pvalue > 0.01
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(shifts), axis=0)), 1, atol=0.25)


@pytest.mark.parametrize("bend", [0, 1])
def test_a_shift_along_a_curved_degeneracy_is_loose(bend):
    toy = Toy([WIDE, WIDE], lambda a, b: [30 * a, a - 3, 10 * (b - bend * a**2)])
    posterior = toy.posterior()
    full = tangent_at_peak(posterior, np.zeros(2))
    found = split(posterior, full, 0, np.array([0]), np.ones(1), np.random.default_rng(0))
    np.testing.assert_allclose(found.rest.values, [3, 9 * bend], atol=0.1)
    assert found.rest.is_loose.tolist() == [False, bool(bend)]


def test_a_null_vector_with_a_simulated_covariance():
    rng, p_values = np.random.default_rng(3), []
    for _ in range(300):
        vector, *mocks = (ROOT @ rng.normal(size=(14, 21))).T
        measured = vector, np.cov(np.transpose(mocks)), 20
        p_values.append(
            [chance_of_zero(*measured).p_value, amplitude_in(*measured, OFFSET)[2].p_value]
        )
    assert min(stats.kstest(own, "uniform").pvalue for own in np.transpose(p_values)) > 0.01


def test_gross_failures_are_ranked_and_the_number_of_tests_is_allowed_for():
    assert chance_of(4e4, 1).sigmas == pytest.approx(200, rel=1e-4)
    assert chance_of(4e4, 1).log_p < chance_of(4e4, 50).log_p

    def failures(count):
        checks = [Check("split", "a", [], Chance(1, 1, np.log(1e-3)))]
        return Findings(
            checks + [Check("split", "b", [], chance_of(1, 1))] * count, [], {}
        ).failures

    assert [len(failures(count)) for count in (5, 15)] == [1, 0]
