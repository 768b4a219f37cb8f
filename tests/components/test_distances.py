"""Cobaya's BAO, supernova and H0 likelihoods, served by our theory."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, Theory, get_model, run
from cobaya.likelihoods.base_classes import BAO, SN
from runs import QUICK, THEORY, quick_info, warnings_in

from cobaya_pclcov.spectra.cosmology import Calculator

POINT = {"H0": 68.0, "ombh2": 0.0224, "omch2": 0.118, "mnu": 0.06}
ROWS = [
    (0.3, 8.1, 0.1, "DV_over_rs"),
    (0.7, 17.5, 0.2, "DM_over_rs"),
    (0.7, 20.1, 0.3, "DH_over_rs"),
    (1.3, 12.1, 0.2, "DA_over_rs"),
    (2.3, 4.5, 0.1, "F_AP"),
    (0.5, 13200.0, 200.0, "Hz_rs"),
]


class OwnBao(BAO):
    """Cobaya's, on data that need no installing."""

    install_options = {}  # noqa: RUF012
    path = None


class OwnSupernovae(SN):
    install_options = {}  # noqa: RUF012
    dataset_file = ""


def bao(rows=ROWS):
    Path("bao.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return {"bao": {"class": f"{__name__}.OwnBao", "path": ".", "measurements_file": "bao.txt"}}


def supernovae():
    z = np.random.default_rng(0).uniform(0.01, 1.5, 30).round(2)  # unsorted, and some twice
    magnitudes = 23.8 + 5 * np.log10(z * (1 + 0.78 * z / (1 + 0.3 * z)))
    rows = [
        f"sn{i} {x} {x} 0 {m} 0.1 0 0" for i, (x, m) in enumerate(zip(z, magnitudes, strict=True))
    ]
    Path("sn.txt").write_text("\n".join(["#name zcmb zhel dz mb dmb dx1 dcolor", *rows]))
    np.savetxt("sn.cov", 1e-3 * np.eye(len(z)).ravel())
    absent = ("stretch", "colour", "mag_stretch", "mag_colour", "stretch_colour")
    lines = ["data_file = sn.txt", "twoscriptmfit = F", "absdist_file = F", "has_mag_covmat = T"]
    lines += ["mag_covmat_file = sn.cov", *(f"has_{name}_covmat = F" for name in absent)]
    Path("sn.dataset").write_text("\n".join(lines))
    return {
        "sn": {"class": f"{__name__}.OwnSupernovae", "dataset_file": str(Path.cwd() / "sn.dataset")}
    }


def reader(**requires):
    return {"reader": {"external": "lambda _self: 0", "requires": requires}}


def model_of(likelihood, params=POINT, theory=None):
    theory = theory or {THEORY: None}
    return get_model({"theory": theory, "likelihood": likelihood, "params": dict(params)})


@pytest.fixture
def no_boltzmann_run(monkeypatch):
    monkeypatch.setattr(Calculator, "_compute_run", None)
    monkeypatch.setattr(Calculator, "tables", None)  # which another test may have left in reuse.py


@pytest.mark.usefixtures("no_boltzmann_run")
@pytest.mark.parametrize("more", [{}, {"omk": 0.05, "w": -0.8, "wa": -0.7}, {"omk": -0.05}])
def test_the_likelihoods_get_what_camb_gives_them(more, caplog):
    z, pairs = [2.0, 0.0, 0.001, 1090.0], [(0.5, 2.0), (0.1, 0.3), (2.0, 0.5)]
    functions = ("Hubble", "angular_diameter_distance", "comoving_radial_distance")
    requires = {name: {"z": z} for name in functions}
    likelihood = bao() | supernovae() | {"H0.riess2020": None}
    likelihood |= reader(angular_diameter_distance_2={"z_pairs": pairs}, **requires)
    params = POINT | more | dict.fromkeys(["rdrag", "omegam"])
    ours = model_of(likelihood, params, {THEORY: {"mass_split": "single"}})
    assert not warnings_in(caplog)
    theirs = model_of(likelihood, params, {"camb": {"extra_args": {"dark_energy_model": "ppf"}}})
    found, expected = ours.logposterior({}), theirs.logposterior({})
    assert found.loglikes == pytest.approx(expected.loglikes, abs=5e-3)
    assert found.derived[:2] == pytest.approx(expected.derived[:2], rel=2e-5)
    calls = [(name, (at,)) for name in functions for at in (z, 2.0)]
    calls += [("Hubble", (z, "1/Mpc"))]
    calls += [("angular_diameter_distance_2", (at,)) for at in (pairs, pairs[:1])]
    for name, arguments in calls:
        a, b = (getattr(model.provider, f"get_{name}")(*arguments) for model in (ours, theirs))
        assert a.shape == b.shape
        assert a == pytest.approx(b, rel=2e-5)


def test_redshifts_that_were_not_required_are_right_too():
    models = [model_of(reader(Hubble={"z": z}, angular_diameter_distance={"z": z})) for z in (1, 3)]
    for model in models:
        model.loglike({})
    for name in ("get_Hubble", "get_angular_diameter_distance"):
        first, second = (getattr(model.provider, name)([1, 3]) for model in models)
        assert first == pytest.approx(second, rel=1e-12)
        assert getattr(models[0].provider, name)(1) == pytest.approx(first[0], rel=1e-12)


@pytest.mark.parametrize("interpolate", [False, True])
def test_a_joint_run_is_the_sum_of_its_parts(interpolate):
    params = POINT | {"omch2": {"prior": [0.11, 0.13]}, "mnu": 0, "S8": None}
    theory = {"matter_power_spectrum": "linear", "interpolate": interpolate}
    info = quick_info(theory, params=params)
    parts = get_model(info), model_of(bao(), params, {THEORY: QUICK})
    info["likelihood"] |= bao()
    joint, *apart = (model.logposterior([0.125]) for model in (get_model(info), *parts))
    assert joint.loglikes == pytest.approx([part.loglike for part in apart], abs=1e-3)
    assert joint.derived[0] == pytest.approx(apart[0].derived[0], rel=1e-4)
    assert joint.derived[0] == pytest.approx(apart[1].derived[0], rel=1e-4)


def test_a_run_that_asks_for_no_distances_computes_none():
    model = get_model(quick_info())
    model.loglike([0.8])
    assert "distances" not in model.theory[THEORY].current_state


@pytest.mark.parametrize("code", ["eisenstein_hu", "cobaya"])
@pytest.mark.parametrize("order", [1, -1])
def test_camb_stays_the_provider(code, order):
    theory = dict([("camb", None), (THEORY, {"transfer_function": code})][::order])
    model = model_of(bao(), POINT | {"rdrag": None, "nnu": 4}, theory)
    assert THEORY not in model.requested()
    assert model.provider.requirement_providers["rdrag"] is model.theory["camb"]
    assert model.logposterior({}).derived[0] < 145  # it is 147.6 without the extra neutrino


class Ruler(Theory):
    params = {"length": None, "rdrag": {"derived": True}}  # noqa: RUF012

    def calculate(self, state, want_derived=True, length=0):
        state["derived"] = {"rdrag": length}


@pytest.mark.usefixtures("no_boltzmann_run")
def test_rdrag_can_be_a_parameter_or_come_from_another_theory():
    given = model_of(bao(), POINT | {"rdrag": 140})
    other = model_of(bao(), POINT | {"length": 140}, {THEORY: None, "ruler": Ruler})
    assert other.logposterior({}).derived[0] == 140
    assert given.logpost({}) == other.logpost({}) < model_of(bao()).logpost({}) - 10


@pytest.mark.usefixtures("no_boltzmann_run")
def test_a_chain_resumes_and_post_adds_bao_to_it():
    params = POINT | {"omch2": {"prior": [0.1, 0.14], "proposal": 0.005}, "omegam": None}
    info = {"theory": {THEORY: None}, "likelihood": supernovae(), "params": params}
    info |= {"output": "chain", "sampler": {"mcmc": {"max_samples": 5, "seed": 1}}}
    run(info)
    info["sampler"]["mcmc"]["max_samples"] = 10
    run(info, resume=True)
    added = {"likelihood": bao(), "params": {"rdrag": None}}
    _, result = run({"output": "chain", "post": {"suffix": "bao", "add": added}})
    last = result.products()["sample"][0].data.iloc[-1]
    direct = model_of(bao(), POINT | {"omch2": last["omch2"], "rdrag": None}).logposterior({})
    assert last["chi2__bao"] == pytest.approx(-2 * direct.loglike, rel=1e-5)
    assert last["rdrag"] == pytest.approx(direct.derived[0])


def test_what_cannot_be_served_is_an_error():
    with pytest.raises(LoggedError, match=r"needs fsigma8.*transfer_function: cobaya"):
        model_of(bao([*ROWS, (0.4, 0.47, 0.04, "f_sigma8")]))
    with pytest.raises(LoggedError, match="distance at z = -1"):
        model_of(reader(Hubble={"z": [-1, 1]}))
    with pytest.raises(LoggedError, match="gives 'z1' as redshifts"):
        model_of(reader(Hubble={"z": "z1"}))
    with pytest.raises(LoggedError, match="CCL does not read h"):
        model_of(bao() | {"one": None}, {"h": 0.7, "H0": None})


def test_defaults_that_bao_depend_on_and_idle_options_are_named(caplog):
    model_of(bao(), {"omegam": 0.3}, {THEORY: {"mass_split": "single"}})
    assert "default H0 = 67 and omegab = 0.045" in warnings_in(caplog)
    assert "mass_split has no effect" in warnings_in(caplog)
    model_of(bao() | {"tilt": "lambda ns: 0"}, POINT | {"sigma8": 0.8, "ns": 1})
    assert "params.sigma8 has no effect: no likelihood needs a power spectrum" in warnings_in(
        caplog
    )
    assert "H0 stays" not in caplog.text
    model_of(bao(), {"rdrag": {"prior": [100, 200]}})
    model_of({"H0.riess2020": None}, {"omegam": 0.3})
    assert warnings_in(caplog).count("H0 stays at its default of 67") == 2


def test_unphysical_points_are_rejected_and_counted():
    model = model_of(supernovae(), {"omegam": {"prior": [0, 1]}, "omk": {"prior": [-1, 1]}})
    assert model.logpost([0.01, 0]) == model.logpost([0.06, -0.6]) == -np.inf
    assert model.theory[THEORY].n_rejected == 2
