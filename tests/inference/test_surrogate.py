"""The surrogate sampler on toy posteriors, against sums over grids."""

from pathlib import Path

import numpy as np
import pytest
from toy_posteriors import TOYS, Toy, flat, moments

from cobaya_pclcov.common import InputError
from cobaya_pclcov.inference.surrogate import stages
from cobaya_pclcov.inference.surrogate.checkpoint import load_state, save_state
from cobaya_pclcov.inference.surrogate.density import SurrogateDensity
from cobaya_pclcov.inference.surrogate.terms import grow
from cobaya_pclcov.inference.surrogate.training import train


def sampled(toy, starts=6, state=None, store=lambda state: None):
    return stages.sample(toy.posterior(), 1000, starts, 0, state, store)


@pytest.mark.parametrize("name", TOYS)
def test_moments_and_evidence(name):
    toy, ranges = TOYS[name]
    log_z, mean, sigma = toy.sums(*ranges)
    _, found = sampled(toy)
    ours, widths = moments(found.details, found.weights)
    assert found.effective.min() >= 1000
    assert np.all(np.abs(ours - mean) < 0.1 * sigma)
    np.testing.assert_allclose(widths, sigma, rtol=0.1)
    assert abs(found.log_z - log_z) < min(0.2, 0.01 + 3.5 * found.log_z_error)


def test_a_peak_that_no_start_reaches_is_found_and_has_its_share():
    toy = TOYS["two peaks"][0]
    state, found = sampled(toy, starts=1)
    left, right = (np.exp(toy.sums(ends, (-2, 2))[0]) for ends in ((-3, 0), (0, 3)))
    assert len(state.basins) == 2
    share = np.average(found.details[:, 0] < 0, weights=found.weights)
    assert share == pytest.approx(left / (left + right), abs=0.02)


def test_a_rough_posterior_is_refused(monkeypatch):
    monkeypatch.setattr(stages, "_MAX_ROUNDS", 2)
    rough = Toy([flat(-5, 5)] * 2, scalar=lambda a, b: -(a**2) - b**2 + 8 * np.sin(1e5 * a * b))
    with pytest.raises(InputError, match=r"not to be trusted.*far from the posterior.*mcmc"):
        sampled(rough, starts=1)
    with pytest.raises(InputError, match="zero at all of 30 points"):
        sampled(Toy([flat(0, 1)], scalar=lambda a: a - np.inf), starts=1)


def test_a_broad_base_under_a_peak_is_refused(monkeypatch, caplog):
    def scalar(*x):
        square = np.sum(np.square(x), axis=0)
        return np.logaddexp(-square / 2 / 0.1**2 - 8 * np.log(0.1), -square / 2)

    caplog.set_level("INFO")
    monkeypatch.setattr(stages, "_MAX_ROUNDS", 3)
    with pytest.raises(InputError, match="not to be trusted"):
        sampled(Toy([flat(-5, 5)] * 8, scalar=scalar), starts=2)
    assert "misses a part of the posterior" in caplog.text


def test_other_error_bars_are_noticed_on_resuming():
    def toy(sigma):
        return Toy([flat(-5, 5)] * 2, lambda a, b: [a / sigma, b / sigma])

    path = Path("state.npz")
    save_state(path, toy(0.1).posterior(), sampled(toy(0.1))[0])
    assert load_state(path, toy(0.1).posterior()).basins[0].draws
    assert load_state(path, toy(0.101).posterior()).basins[0].draws is None
    assert load_state(path, toy(0.3).posterior()) is None


def test_every_stage_resumes_to_the_same_samples(caplog):
    toy, states, path = TOYS["corner"][0], [], Path("state.npz")
    whole = sampled(toy, store=states.append)[1]
    for state in states[1::2]:
        save_state(path, toy.posterior(), state)
        resumed = sampled(toy, state=load_state(path, toy.posterior()))[1]
        np.testing.assert_allclose(resumed.points, whole.points, atol=1e-6)
    assert load_state(path, TOYS["banana"][0].posterior()) is None
    path.write_bytes(path.read_bytes()[:999])
    assert load_state(path, toy.posterior()) is None
    assert caplog.text.count("Beginning anew") == 2


def test_a_sparse_polynomial_of_twenty_coordinates_is_found():
    x = np.random.default_rng(0).normal(size=(500, 20))
    targets = np.column_stack([x[:, 0] * x[:, 1] * (1 + x[:, 2]), x[:, 3] ** 2 * (1 + x[:, 3]) - 2])
    terms = grow(x, np.ones(500), targets, 1e-12)
    assert sorted(terms.coefficients[np.abs(terms.coefficients) > 1e-8].round(8)) == [
        -2,
        1,
        1,
        1,
        1,
    ]


def test_the_gradient_is_that_of_the_density():
    toy = Toy(
        [flat(-1, 1)] * 3,
        lambda a, b, c: [a * b - c, np.exp(b)],
        lambda a, b, c: np.where(a < 0.5, -(a**2) * c**2, -np.inf),
    )
    posterior, rng = toy.posterior(), np.random.default_rng(0)
    known = posterior.evaluate(rng.uniform(-1, 1, (600, 3)), roughly=True)
    density = SurrogateDensity(train(posterior, known, np.ones((3, 3), bool)), posterior)
    points, step = rng.uniform(-1, 1, (20, 3)), 1e-6 * rng.normal(size=3)
    change = density(points + step)[0] - density(points - step)[0]
    np.testing.assert_allclose(change, 2 * density(points)[1] @ step, rtol=1e-5)
    assert len(density.polynomials.walls) == 1
