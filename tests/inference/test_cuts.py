"""The search for scale cuts against direct inverses, and against trying every set of cuts."""

from itertools import product

import numpy as np

from cobaya_pclcov.inference.cuts.linear import Allowance, Contaminated, Sweep
from cobaya_pclcov.inference.cuts.refit import NearFiducial, refit
from cobaya_pclcov.inference.cuts.search import below_one_lmax, choose_points

PAIRS, BANDS = 3, 6
ELLS = np.tile(np.arange(1.0, BANDS + 1), PAIRS)
LADDERS = np.arange(PAIRS * BANDS).reshape(PAIRS, BANDS, 1)


def toy(seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(len(ELLS)) + 0.1 * rng.normal(size=(len(ELLS),) * 2)
    change = (ELLS / BANDS) ** 3 * rng.uniform(0.3, 3, PAIRS).repeat(BANDS)
    slopes = np.column_stack([ELLS, rng.normal(size=len(ELLS))])
    return Contaminated(
        mixing @ mixing.T, change, slopes, np.array([np.eye(2)] * 2), np.eye(2)[:1], lambda n: 1
    )


def products(problem, kept):
    columns = problem.columns[kept]
    return columns.T @ np.linalg.solve(problem.covariance[np.ix_(kept, kept)], columns)


def is_allowed(problem, kept):
    own = products(problem, kept)
    errors = np.linalg.inv(own[1:, 1:] + np.eye(2))
    return own[0, 0] <= 1 and abs(errors[0] @ own[1:, 0]) <= 0.3 * np.sqrt(errors[0, 0])


def test_points_leave_and_return():
    problem = toy(0)
    sweep = Sweep(problem)
    for points in np.array([[3, 7, 8], [0, 1, 17], [7, 17, 3]]):
        rows, before = sweep.rows(points), sweep.products
        sweep.switch(points)
        np.testing.assert_allclose(sweep.products, products(problem, sweep.kept), rtol=1e-10)
        np.testing.assert_allclose(np.abs(sweep.products - before), np.abs(rows.T @ rows), 1e-9)


def test_it_keeps_nearly_as_many_points_as_any_cuts_do():
    every = [np.repeat(tops, BANDS) >= ELLS for tops in product(range(BANDS + 1), repeat=PAIRS)]
    losses = []
    for problem in map(toy, range(12)):
        kept = choose_points(problem, LADDERS, ELLS, Allowance(1, 0.3))
        assert is_allowed(problem, kept)
        losses.append(max(k.sum() for k in every if is_allowed(problem, k)) - kept.sum())
        plain = max(np.sum(ell >= ELLS) for ell in range(7) if is_allowed(problem, ell >= ELLS))
        assert below_one_lmax(problem, ELLS, Allowance(1, 0.3)).sum() == plain <= kept.sum()
    assert max(losses) <= 1
    assert np.mean(losses) < 0.3


def test_the_refit_leaves_the_end_of_a_prior():
    problem, kept = toy(0), ELLS < 5
    ends, steps = (np.array([0, -9.0]), np.array([9, 9.0])), np.full(2, 0.02)
    model = NearFiducial(
        lambda x: np.append(problem.slopes @ x, x), "ab", *ends, steps, steps < 0, np.zeros((2, 2))
    )
    own = products(problem, kept)
    errors = np.linalg.inv(own[1:, 1:] + np.eye(2))
    expected = errors @ own[1:, 0] / np.sqrt(np.diag(errors))
    assert expected[0] > 0.3
    np.testing.assert_allclose(refit(model, problem, kept).biases, expected, atol=1e-3)
