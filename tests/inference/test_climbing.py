"""Charts and climbs, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from toy_posteriors import TOYS, Toy, flat

from cobaya_pclcov.analysis.chi_square import ChiSquare
from cobaya_pclcov.inference.best_fit import best_fit
from cobaya_pclcov.inference.chart import Chart, SimplePrior
from cobaya_pclcov.inference.climbing import climb
from cobaya_pclcov.inference.sketch import Sketch
from cobaya_pclcov.whitening import Whitening, p_value

PDFS = [flat(0.1, 2), flat(-1, 3), stats.norm(1, 2), stats.loguniform(0.1, 9), stats.cauchy(0, 2)]
PDFS += [stats.loguniform(1, 9, loc=2), stats.expon(1, 3), stats.beta(2, 3)]


@pytest.mark.parametrize("pdf", PDFS, ids=lambda pdf: pdf.dist.name)
def test_a_chart_keeps_the_density_of_any_prior(pdf):
    chart, values = Chart([pdf], scales=[0]), pdf.ppf([[0.001], [0.3], [0.999]])
    points = chart.points(values)
    np.testing.assert_allclose(chart.values(points), values)
    found = chart.prior.logp(points) - chart.log_slopes(points)[:, 0]
    np.testing.assert_allclose(found, pdf.logpdf(values[:, 0]), atol=1e-9)
    between = integrate.quad(lambda y: np.exp(chart.prior.logp(np.array([y]))), *points[[0, 1], 0])
    assert between[0] == pytest.approx(0.299)


@pytest.mark.parametrize("seed", range(4))
def test_a_climb_within_ends_is_bounded_least_squares(seed):
    rng, ones = np.random.default_rng(seed), np.ones(6)
    matrix, data = 30 * rng.normal(size=(9, 6)), 60 * rng.normal(size=9)
    prior = SimplePrior(-ones, ones, 0 * ones, 0 * ones, 0 * ones)
    found = climb(lambda x: (x @ matrix.T - data, x[:, :0]), prior, 0 * ones, tolerance=1e-6)
    np.testing.assert_allclose(found.point, optimize.lsq_linear(matrix, data, (-1, 1)).x, atol=1e-4)


def test_the_fit_of_a_linear_model_has_the_closed_form():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(12, 3)), rng.normal(size=12)
    external = np.array([[9.0, 4, 0], [4, 5, 0], [0, 0, 0]])
    toy = Toy(
        [stats.norm(0.3, 0.2), flat(-1e3, 1e3), flat(-1e3, 1e3)],
        lambda *x: matrix @ x - data[:, None],
        lambda *x: -np.einsum("im,ij,jm->m", x, external, x) / 2,
    )
    fisher = matrix.T @ matrix
    covariance = np.linalg.inv(fisher + external + np.diag([25, 0, 0]))
    best = covariance @ (matrix.T @ data + [25 * 0.3, 0, 0])
    found = best_fit(toy.posterior(), 2, rng)
    np.testing.assert_allclose(found.values, best, atol=1e-3)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-6)
    assert found.n_effective == pytest.approx(np.trace(covariance @ fisher), rel=1e-4)
    assert found.chi2s == pytest.approx([np.sum((matrix @ best - data) ** 2)], abs=0.01)


def test_the_best_fit_is_the_peak_in_the_parameters_themselves_and_names_its_rival():
    rng = np.random.default_rng(0)
    toy = Toy([stats.loguniform(0.1, 10)], lambda a: [(a - 2) / 0.5])
    assert best_fit(toy.posterior(), 2, rng).values == pytest.approx(1 + np.sqrt(0.75), abs=0.02)
    found = best_fit(TOYS["two peaks"][0].posterior(), 8, rng)
    assert found.values[0] > 1.8
    assert [values[0] < -1.8 for values, _ in found.rivals] == [True]


def test_draws_between_ends_weigh_as_the_gaussians_mass_there():
    sketch = Sketch(np.zeros(2), np.array([[1, 0.8], [0.8, 1]]))
    prior = SimplePrior(np.zeros(2), np.full(2, np.inf), *np.zeros((3, 2)))
    points, log_weights = sketch.draw(prior, 4000, np.random.default_rng(0))
    assert points.min() >= 0
    assert np.exp(log_weights).mean() == pytest.approx(
        0.25 + np.arcsin(0.8) / (2 * np.pi), rel=0.01
    )


@pytest.mark.parametrize("pdf", [flat(0, 5), stats.halfnorm(), stats.expon()])
def test_the_fisher_error_at_an_end_of_any_prior_is_the_likelihoods(pdf):
    toy = Toy([pdf, flat(-5, 5)], lambda a, b: [(a + 0.05) / 0.1, b / 0.1])
    found = best_fit(toy.posterior(), 4, np.random.default_rng(0))
    assert np.sqrt(found.covariance[0, 0]) == pytest.approx((100 + 1 / pdf.var()) ** -0.5, rel=0.01)


def test_the_fisher_error_of_a_student_likelihood_is_its_curvature():
    posterior = Toy([flat(-50, 50)], lambda a: [a, 0 * a + 15]).posterior()
    own = ChiSquare(np.zeros(2), posterior.terms[0].whitening, "sellentin_heavens", 200)
    term = replace(posterior.terms[0], logp=own.logp, weight=own.weight)
    found = best_fit(replace(posterior, terms=[term]), 2, np.random.default_rng(0))
    curvature = 2 * (own.logp(225) - own.logp(225 + 1e-4)) / 1e-4
    assert 1 / found.covariance[0, 0] == pytest.approx(curvature + 12 / 100**2, rel=0.01)


def test_a_plateau_has_no_rival_peaks():
    toy = Toy(
        [flat(-5, 5)] + [flat(0, 1)] * 6, lambda a, *b: [a / 0.1, *((x - 0.5) / 30 for x in b)]
    )
    assert not best_fit(toy.posterior(), 8, np.random.default_rng(0)).rivals


def test_p_values_of_simulated_covariances_are_uniform():
    rng, (n_sims, size, n_fitted), found = np.random.default_rng(0), (40, 24, 4), []
    for _ in range(1500):
        whitening = Whitening(np.cov(rng.normal(size=(size, n_sims))))
        design, data = whitening.whiten(np.eye(size, n_fitted)), rng.normal(size=size)
        chi2 = np.linalg.lstsq(design, whitening.whiten(data), rcond=None)[1][0]
        found.append(p_value([(chi2, size, n_sims)], n_fitted))
    assert stats.kstest(found, "uniform").pvalue > 0.01
