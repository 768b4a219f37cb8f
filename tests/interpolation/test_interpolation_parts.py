"""The parts of the interpolation, each on a toy problem."""

from types import SimpleNamespace

import numpy as np
import pytest

from cobaya_pclcov.inference.chart import SimplePrior
from cobaya_pclcov.inference.climbing import Summit
from cobaya_pclcov.interpolation import locating, pool
from cobaya_pclcov.interpolation.polynomial import Polynomial
from cobaya_pclcov.spectra.tables import RejectedPoint


@pytest.mark.parametrize("purpose", pool.Purpose)
def test_only_the_full_calculation_checks_or_says_that_a_point_fails(purpose):
    def rough(params):
        if params["H0"] > 70:
            raise RejectedPoint
        return 1

    grid = SimpleNamespace(size=1)
    full = SimpleNamespace(grid=grid, vector=lambda params: 3)
    full.rough = SimpleNamespace(grid=grid, vector=rough)
    for h in (60, 80):
        vectors, is_rough, _ = pool._boltzmann((full, np.array([h], [("H0", float)]), purpose))
        assert is_rough == (purpose is pool.Purpose.ROUGH and h == 60)
        assert vectors == (1 if is_rough else 3)


def test_a_floor_resolves_a_steep_end():
    x, other = np.random.default_rng(0).uniform(-1, 1, (2, 12, 1))
    y, ones = np.sqrt(x + 1.01), np.ones(1)
    fit = Polynomial.fit(x, np.ones(12), y, ones, y, ones > 0, 12, 1e-20, -1.01 * ones)
    np.testing.assert_allclose([fit(point) for point in other], np.sqrt(other + 1.01))


def test_a_long_degeneracy_is_marginalized_from_an_inexact_summit():
    def objective(points):
        x, nuisance = points.T
        return np.column_stack([1000 * (x - nuisance), 10 * x]), np.zeros((len(points), 1))

    prior = SimplePrior(np.array([-1.0, -99]), np.array([1.0, 99]), *np.zeros((3, 2)))
    curvature = 0.999 * np.array([[1e6 + 100, -1e6], [-1e6, 1e6]])
    summit = Summit(np.array([0, 2e-4]), 0, curvature, curvature, True)
    logp = locating._marginal(objective, prior, summit, 1)
    for x in (-0.3, 0.3):
        assert logp(np.array([x])) - logp(np.zeros(1)) == pytest.approx(-4.5, abs=0.01)
