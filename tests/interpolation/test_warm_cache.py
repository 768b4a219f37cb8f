"""A warm cache gives what an empty one does, whatever has changed since it was filled."""

import os
from copy import deepcopy

import numpy as np
import pytest
from cases import sphere_mask
from cobaya import get_model
from runs import INTERPOLATED, LIKELIHOOD, THEORY, chi2, quick_info, warnings_in

from cobaya_pclcov.interpolation import builder
from cobaya_pclcov.interpolation.cloud import Cloud

OPTIONS = ("likelihood", LIKELIHOOD)
G1, S1 = ((*OPTIONS, "tracers", name) for name in ("g1", "s1"))
FILES = {
    "mask.npy": lambda seed: sphere_mask(8, seed),
    "nz.npy": lambda seed: [[0.2, 0], [0.5, 1], [0.7, 1 + seed], [1, 0]],
    "beam.npy": lambda seed: np.exp(-np.arange(40) / (50 + 20 * seed)),
    **{
        f"{name}.npy": lambda seed, number=number: (
            np.random.default_rng([seed, number]).normal(size=768) / 100
        )
        for number, name in enumerate(("delta", "e1", "e2", "dust"))
    },
}
CHANGES = [
    (*OPTIONS, "lmax", 21),
    (*OPTIONS, "mask_iterations", 0),
    (*OPTIONS, "bandpowers", {"lmin": 3, "width": 8}),
    (*OPTIONS, "spectra", [["g1", "g1"], ["s1", "s1"]]),
    (*OPTIONS, "b_modes", True),
    (*OPTIONS, "scale_cuts", {"lmin": 8}),
    (*OPTIONS, "fiducial", {"s": 0.6}),
    (*OPTIONS, "marginalize", {"s1_m": {"mean": 0, "sigma": 0.1}}),
    (*OPTIONS, "data", "noisy"),
    (*OPTIONS, "covariance", {"method": "corrected"}),
    (*OPTIONS, "windows", "namaster"),
    (*OPTIONS, "non_limber", {"lmax": 10}),
    (*OPTIONS, "ia_pivot", 0.3),
    (*G1, "bias", 2),
    (*G1, "magnification", 1),
    (*G1, "number_density", 0.001),
    (*G1, "pixel_window", True),
    (*G1, "templates", []),
    (*S1, "flip_e2", True),
    (*S1, "map", ["e2.npy", "e1.npy"]),
    (*S1, "sigma_e", 2),
    (*S1, "nz", {"mean": 0.8, "sigma": 0.15}),
    ("theory", THEORY, "transfer_function", "eisenstein_hu"),
    ("theory", THEORY, "mass_split", "single"),
    ("params", "s", "prior", [0.3, 1.6]),
    ("params", "s", "prior", {"dist": "cauchy", "loc": 0.8, "scale": 0.05}),
    ("params", "sigma8", "lambda s: s + 0.05"),
    ("params", "H0", 75),
    ("params", "A_IA", 3),
    *FILES,
]


def outcome(info, cache, monkeypatch, caplog):
    monkeypatch.setenv("PCLCOV_CACHE", str(cache))
    caplog.clear()
    model = get_model(deepcopy(info))
    likelihood, _ = model.likelihood[LIKELIHOOD], model.loglike({"s": 0.73})
    numbers = likelihood.data_vector, likelihood.covariance_matrix, likelihood.theory_vector()
    return numbers, warnings_in(caplog)


@pytest.mark.long
def test_each_option_prior_function_and_file_in_turn(monkeypatch, caplog):
    for name, content in FILES.items():
        np.save(name, content(0))
    base = quick_info(
        g1={"mask": "mask.npy", "nz": "nz.npy", "map": "delta.npy", "templates": ["dust.npy"]},
        s1={"mask": "mask.npy", "map": ["e1.npy", "e2.npy"], "beam": "beam.npy"},
        params={"s": {"prior": [0.7, 0.9], "drop": True}, "sigma8": "lambda s: s", "mnu": 0.1}
        | {"A_IA": 1, "eta_IA": 2},
        theory=INTERPOLATED | {"transfer_function": "bbks"},
        nside=8,
        data="maps",
        covariance={"method": "knox"},
    )
    before = outcome(base, "warm", monkeypatch, caplog)[0]
    for number, change in enumerate(CHANGES):
        info = place = deepcopy(base)
        if isinstance(change, str):
            stamp = os.stat(change)
            np.save(change, FILES[change](1))
            os.utime(change, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
        else:
            for key in change[:-2]:
                place = place[key]
            place[change[-2]] = change[-1]
        warm, cold = (outcome(info, cache, monkeypatch, caplog) for cache in ("warm", number))
        assert warm[1] == cold[1], change
        for found, expected in zip(warm[0], cold[0], strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-4, err_msg=str(change))
        if change[-2] not in ("prior", "marginalize"):  # so the comparison could have failed
            assert not all(map(np.array_equal, cold[0], before)), change


def apart(info, point):
    """The χ² between the interpolated prediction and the direct one."""
    vectors = []
    for choice in (True, False):
        info["theory"][THEORY]["interpolate"] = choice
        likelihood = (model := get_model(deepcopy(info))).likelihood[LIKELIHOOD]
        model.loglike(point)
        vectors.append(likelihood.theory_vector())
    change = np.subtract(*vectors)
    return change @ np.linalg.solve(likelihood.covariance_matrix, change)


def test_a_widened_prior_of_a_slow_parameter():
    for ends in ([0.31, 0.32], [0.1, 0.6]):
        info = quick_info(params={"omegam": {"prior": ends}}, theory=INTERPOLATED, nside=32)
        assert apart(info, {"omegam": ends[0] + 0.005}) < 0.01


def test_a_function_that_changes_only_where_the_first_runs_lie(monkeypatch):
    monkeypatch.setattr(builder, "_RADII", (16,))  # no further round would fit a step

    def info(function):
        params = {"s": {"prior": [0.7, 0.9], "drop": True}, "sigma8": function}
        return quick_info(params=params, theory=INTERPOLATED, nside=32)

    get_model(info("lambda s: s"))
    assert apart(info("lambda s: s if s < 0.9 - 1e-9 else 1"), {"s": 0.9}) < 0.05


@pytest.mark.parametrize(
    ("theory", "name", "ends", "refused"),
    [
        ({"mass_split": "inverted"}, "mnu", [0, 0.6], 0.07),
        ({"mass_split": "normal"}, "mnu", [0, 0.6], 0.058),
        ({}, "omegab", [0.03, 0.32], 0.316),
    ],
)
def test_what_ccl_refuses_is_not_interpolated(theory, name, ends, refused):
    for choice in (True, False):
        options = INTERPOLATED | theory | {"interpolate": choice}
        info = quick_info(params={name: {"prior": ends}}, theory=options, fiducial={name: 0.12})
        model = get_model(info)
        assert chi2(model, **{name: refused}) == np.inf
        assert chi2(model, **{name: 0.12}) < 0.01


def test_a_cloud_straightens_a_curved_ridge_and_knows_a_narrower_one():
    x, y, across = np.random.default_rng(0).normal(size=(3, 600))
    samples = np.column_stack([x / 4, x**2 / 9 - y / 20 + across / 100, y / 4])
    cloud = Cloud.of(samples, 1, np.zeros(0))
    assert cloud.distance(np.array([0.6, 0.64, 0])) < 3 < 9 < cloud.distance(np.array([0, 0.1, 0]))
    assert cloud.resembles(samples[:200])
    assert not cloud.resembles(samples[np.abs(y) < 0.5])
    assert not len(Cloud.of(np.column_stack([x, x + y / 50]), 1, np.zeros(0)).bend.powers)
