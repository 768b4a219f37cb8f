"""A partial YAML file over a run's input."""

from pathlib import Path

import pytest
from runs import LIKELIHOOD, PRIORS, THEORY, pclcov, quick_info, save, warnings_in

from cobaya_pclcov.commands.loading import load_info
from cobaya_pclcov.commands.overlay import overlaid
from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.files import Source


def laid(changes, **options):
    return overlaid(Path(save(quick_info(**options))), Source("-v", Path(save(changes, "v.yaml"))))


def ours(**options):
    return {"likelihood": {LIKELIHOOD: options}}


NORMAL = {"prior": {"dist": "norm", "loc": 0.8, "scale": 0.1}}
SHIFT = {"s1_dz": {"mean": 0, "sigma": 0.01}}
WITHOUT_DENSITY = quick_info(spectra=[["s1", "s1"]], scale_cuts={"pairs": []})
del WITHOUT_DENSITY["likelihood"][LIKELIHOOD]["tracers"]["g1"]
WITH_NOISE = quick_info(s1={"noise": 1e-9})
for key in ("number_density", "sigma_e"):
    del WITH_NOISE["likelihood"][LIKELIHOOD]["tracers"]["s1"][key]
LEAK = {"tracers": ["g1", "s1"], "add": 1e-10, "amplitude": "leak"}
FACTOR = {"tracers": ["s1", "s1"], "factor": 1.1}
SQUARED = {"alpha": NORMAL | {"drop": True}, "leak": "lambda alpha: alpha**2"}


@pytest.mark.parametrize(
    ("options", "changes", "by_hand"),
    [
        ({}, ours(tracers={"g1": {"bias": 2}}), quick_info(g1={"bias": 2})),
        ({}, {"theory": {THEORY: {"speed": 3}}}, quick_info(theory={"speed": 3})),
        ({}, {"params": {"sigma8": 0.8}}, quick_info(params={"sigma8": 0.8})),
        ({}, {"params": {"sigma8": NORMAL}}, quick_info(params={"sigma8": NORMAL})),
        ({"params": {"sigma8": NORMAL}}, {"params": PRIORS}, quick_info(params=PRIORS)),
        (
            {"params": {"sigma8": 0.8, "omegam": None}},
            {"params": PRIORS},
            quick_info(params=PRIORS),
        ),
        ({"params": PRIORS}, {"params": {"omegam": None}}, quick_info()),
        ({"b_modes": True}, ours(b_modes=None), quick_info()),
        ({}, ours(bandpowers={"edges": [2, 9]}), quick_info(bandpowers={"edges": [2, 9]})),
        ({}, ours(bandpowers={"count": 3}), quick_info(bandpowers={"lmin": 2, "count": 3})),
        ({}, ours(bandpowers={"lmin": 5}), quick_info(bandpowers={"lmin": 5, "width": 9})),
        ({}, ours(tracers={"s1": {"noise": 1e-9}}), WITH_NOISE),
        ({}, ours(tracers={"s1": {"mask": {"file": "m"}}}), quick_info(s1={"mask": {"file": "m"}})),
        (
            {"covariance": {"method": "file", "file": "c.npy", "n_sims": 99}},
            ours(covariance={"method": "inka"}),
            quick_info(),
        ),
        (
            {"marginalize": SHIFT, "params": {"A_IA": [0, 1]}},
            ours(marginalize={"A_IA": {"mean": 0}}) | {"params": {"s1_dz": 0.1}},
            quick_info(marginalize={"A_IA": {"mean": 0}}, params={"s1_dz": 0.1}),
        ),
        (
            {
                "params": {"sigma8": PRIORS["sigma8"], "g1_bias": [1, 2]},
                "spectra": [["g1", "s1"], ["s1", "s1"]],
                "scale_cuts": {"pairs": [{"tracers": ["g1", "s1"], "lmax": 30}]},
            },
            ours(tracers={"g1": None}),
            WITHOUT_DENSITY,
        ),
        (
            {"corrections": [LEAK], "params": PRIORS | SQUARED},
            ours(corrections=None),
            quick_info(params=PRIORS),
        ),
        (
            {"s1": {"nz_modes": "modes.txt"}, "marginalize": SHIFT | {"s1_u1": {"mean": 0}}},
            ours(tracers={"s1": {"nz_modes": None}}),
            quick_info(marginalize=SHIFT),
        ),
    ],
)
def test_equals_the_file_edited_by_hand(options, changes, by_hand, caplog):
    assert laid(changes, **options) == load_info(Path(save(by_hand)))
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"likelihood": {"cobaya_pclcov.PseudoCL": {"lmax": 9}}}, f"Did you mean '{LIKELIHOOD}'"),
        ({"likelihood": {"shear": {"lmax": 9}}}, "none of that name"),
        ({"likelihood": {LIKELIHOOD: None}}, "is not among them"),
        ({"scale_cuts": {"lmax": 9}}, "Nest the options"),
        ({"param": {"w": -1}}, "Did you mean 'params'"),
        ({"params": {"sigma_8": None}}, "Did you mean 'sigma8'"),
        (ours(tracers={"s2": None}), "the run has no such"),
        (ours(scale_cut={"lmax": 9}), "scale_cuts"),
        (ours(tracers=["g1"]), "tracers: expected a dictionary"),
        (ours(fiducial=0.8), "fiducial: expected a dictionary"),
        ({"likelihood": {LIKELIHOOD: [1]}}, "expected a dictionary"),
        ({"params": {1: 2}}, "expected names"),
        ([1], "must hold a part"),
    ],
)
def test_errors_name_the_file(changes, message):
    with pytest.raises(InputError, match=f"v.yaml.*{message}"):
        laid(changes)


def test_the_tracers_of_a_file_count_as_listed():
    pclcov("covariance", quick_info(), "-o", "data.fits")
    options = {"data": "data.fits", "tracers": None, "params": {"g1_bias": [1, 2]}}
    info = laid(ours(tracers={"g1": {"bias": 2}}), **options)
    assert info["likelihood"][LIKELIHOOD]["tracers"] == {"g1": {"bias": 2}, "s1": {}}
    info = laid(ours(tracers={"g1": None}), **options)
    assert info["likelihood"][LIKELIHOOD]["tracers"] == {"s1": {}}
    assert "g1_bias" not in info["params"]
    changes = ours(tracers={"g1": None}) | {"prior": {"joint": "lambda g1_bias: -g1_bias"}}
    assert "g1_bias" in laid(changes, **options)["params"]


def test_a_tracer_takes_along_the_amplitudes_that_only_it_has():
    changes, marginalize = ours(tracers={"g1": None}), {"leak": {"mean": 0}}
    for others, left in (([], {}), ([LEAK | {"tracers": ["s1", "s1"]}], marginalize)):
        info = laid(changes, corrections=[LEAK, *others], marginalize=marginalize)
        assert info["likelihood"][LIKELIHOOD]["marginalize"] == left


def test_warns_of_the_entries_that_a_list_displaces(caplog):
    def cuts(*pair, lmax):
        return {"scale_cuts": {"pairs": [{"tracers": list(pair), "lmax": lmax}]}}

    laid(ours(corrections=[FACTOR, LEAK]), corrections=[FACTOR])
    laid(ours(**cuts("s1", "g1", lmax=20)), **cuts("g1", "s1", lmax=30))
    assert not warnings_in(caplog)
    laid(ours(corrections=[FACTOR | {"factor": "baryons.txt"}]), corrections=[FACTOR])
    assert "entries for s1 × s1 are lost" in warnings_in(caplog)
    laid(ours(**cuts("s1", "s1", lmax=20)), **cuts("g1", "s1", lmax=30))
    assert "entries for g1 × s1 are lost" in warnings_in(caplog)


def test_says_what_is_added_and_when_nothing_changes(caplog):
    assert list(laid({"likelihood": {"one": None}})["likelihood"]) == [LIKELIHOOD, "one"]
    assert "added beside" in warnings_in(caplog)
    assert "changes nothing" not in warnings_in(caplog)
    laid(ours(b_modes=False, nside=16) | {"output": "elsewhere"})
    assert "changes nothing" in warnings_in(caplog)
