"""What blinded runs write, and what they refuse to be mixed with."""

import hashlib
import json
import logging
import re
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import sacc
from blinded import KEY, OTHER_KEY, WIDE, blinded_info, plain_info, shifts_of
from cobaya import run
from cobaya.log import LoggedError
from matplotlib.pyplot import Figure  # pyplot cannot be imported once savefig is replaced
from matplotlib.text import Text
from runs import (
    FIDUCIAL,
    INTERPOLATED,
    LIKELIHOOD,
    THEORY,
    analysis_of,
    pclcov,
    quick_info,
    save,
    warnings_in,
)

from cobaya_pclcov.cli import main
from cobaya_pclcov.commands.loading import load_info
from cobaya_pclcov.common import InputError
from cobaya_pclcov.interpolation.pool import Pool

ONE = {"params": {"sigma8": WIDE["sigma8"] | {"proposal": 0.01, "ref": 0.84}}}
SHIFT = {"sigma8": 0.05}
GRID = {"cobaya_pclcov.GridScan": {"points": 6, "range": {"sigma8": [0.7, 1.0]}}}
MCMC = {"mcmc": {"max_samples": 10, "seed": 0, "measure_speeds": False}}
SURROGATE = {"cobaya_pclcov.Surrogate": {"samples": 30, "starts": 1}}
NUMBER = re.compile(rb"\d+\.\d+(?:[eE][-+]?\d+)?")


def shown(content, values, digits):
    """The values that stand in some bytes: as floats, or rounded to `digits` or more."""
    kinds = ("<f8", ">f8", "<f4", ">f4")
    found = {x for x in values if any(np.array(x, kind).tobytes() in content for kind in kinds)}
    for text in set(NUMBER.findall(content)):
        count = min(len(text.lower().partition(b"e")[0].replace(b".", b"").lstrip(b"0")), 6)
        if count >= digits:
            unit = 10 ** (np.floor(np.log10(float(text))) + 1 - count)
            found |= set(values[np.abs(np.abs(values) - float(text)) <= unit / 2])
    return found


def test_no_output_holds_the_true_data_the_shift_or_the_key(capfd, caplog, monkeypatch):
    options = {"data": "noisy", "spectra": [["s1", "s1"]], **ONE}
    pclcov("covariance", plain_info(**options), "-o", "true.fits")
    true, figures = sacc.Sacc.load("true.fits").mean, {}

    def record(figure, path, **_):
        """In place of pixels, which cannot be searched."""
        lines = [line.get_ydata() for axes in figure.axes for line in axes.lines]
        figures[path.stem] = " ".join(text.get_text() for text in figure.findobj(Text))
        path.write_bytes(figures[path.stem].encode() + np.concatenate([[], *lines]).tobytes())

    monkeypatch.setattr(Figure, "savefig", record)
    info = blinded_info({"S8": 0.05}, theory=INTERPOLATED, **options)
    for name, sampler in {"mcmc": MCMC, "surrogate": SURROGATE, "grid": GRID}.items():
        info |= {"sampler": sampler, "output": f"out/{name}"}
        caplog.set_level(logging.DEBUG if sampler is GRID else logging.INFO)
        run(info, debug=sampler is GRID)
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.DEBUG, "pclcov")
    logs = "".join(capfd.readouterr())
    for command, *arguments in (
        ("fit", "--starts", 1),
        ("summary", "-n", 2),
        ("plot", "-o", "out/plots"),
        ("covariance", "-o", "out/export.fits"),
        ("simulate", "-n", 1, "-o", "out/set"),
        ("validate", "-n", 20, "--methods", "knox", "--simulations", "out/set", "-o", "out/valid"),
    ):
        pclcov(command, info, *arguments)
        logs += (printed := "".join(capfd.readouterr()))
        assert command not in ("fit", "summary") or "BLINDED" in printed
    assert all("BLINDED" in figures[name] for name in ("spectra", "contours"))
    for name in ("grid.fit", "surrogate.surrogate"):
        assert json.loads(Path(f"out/{name}.json").read_text())["blinded"] is True

    files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    shift = shifts_of(info)["S8"]
    moves = np.array([shift, shift / np.sqrt(1.05)])
    points = moves + FIDUCIAL["sigma8"] * np.array([np.sqrt(1.05), 1])
    ells = analysis_of(info).selection.ells
    drawn = np.concatenate([true, true * ells, true * ells * (ells + 1) / (2 * np.pi)])
    plain_digest = hashlib.sha256(KEY.encode()).hexdigest()
    for name, content in (files | {"logs": (logs + caplog.text).encode()}).items():
        assert not shown(content, np.concatenate([drawn, moves, points]), 6), name
        if ".1.txt" not in str(name):  # samples lie near any value
            assert not shown(content, np.concatenate([true, moves]), 4), name
        for secret in (KEY[:12].encode(), bytes.fromhex(KEY[:16]), plain_digest[:12].encode()):
            assert secret not in content, name
    # The search finds what is there.
    assert len(shown(Path("true.fits").read_bytes(), true, 6)) == len(true)
    assert shown(f"S8 moved by {shift:.3e}".encode(), moves, 4) == {shift}


def test_a_blinded_fit_differs_by_the_shift_and_removing_the_option_unblinds(monkeypatch):
    def fit(info, cache):
        monkeypatch.setenv("PCLCOV_CACHE", cache)
        pclcov("fit", info, "--starts", 1)
        return json.loads(Path("run.fit.json").read_text())

    options = {"data": "noisy", "theory": INTERPOLATED}
    true = fit(plain_info(**options, **ONE), "unused")
    blinded = fit(info := blinded_info(SHIFT, **options, **ONE), "used")
    shift, fiducial = shifts_of(info)["sigma8"], FIDUCIAL["sigma8"]
    # Linear spectra are in proportion to σ8², which therefore moves by exactly the hidden amount.
    moved = blinded["best"]["sigma8"] ** 2 - true["best"]["sigma8"] ** 2
    assert moved == pytest.approx((fiducial + shift) ** 2 - fiducial**2, rel=2e-3)
    assert blinded["chi2"] == pytest.approx(true["chi2"], abs=0.01)
    # With more parameters, the interpolation would depend on the blinded run's Boltzmann runs.
    spares, original = [], Pool.serving
    monkeypatch.setattr(Pool, "serving", lambda p, c: spares.append(p.spare) or original(p, c))
    assert fit(plain_info(**options, **ONE), "used") == true
    assert spares[0] == ()
    assert true["blinded"] is False


def test_an_exported_file_stays_blinded(caplog):
    info = blinded_info(SHIFT, **ONE)
    pclcov("covariance", info, "-o", "first.fits")
    assert main(["covariance", save(info), "-o", "blind.key", "--force"]) == 1
    stored = {"data": "first.fits", **ONE}
    pclcov("covariance", plain_info(**stored), "-o", "second.hdf5")
    assert "'first.fits' is blinded" in caplog.text
    marks = [sacc.Sacc.load(f).metadata["pclcov_blinded"] for f in ("first.fits", "second.hdf5")]
    assert marks == [analysis_of(info).blinding] * 2
    with pytest.raises(InputError, match="already blinded with this key"):
        analysis_of(blinded_info({"S8": 0.02}, data="second.hdf5"))
    assert analysis_of(blinded_info(key=OTHER_KEY, **stored)).blinding.startswith(marks[0] + ".")


def test_a_run_goes_on_only_as_it_was_blinded(capsys, caplog):
    rest = {"sampler": MCMC, "output": "chain", "theory": {THEORY: INTERPOLATED}}
    info, plain = blinded_info(SHIFT, **ONE) | rest, plain_info(**ONE) | rest
    run(info)
    pclcov("fit", info, "--starts", 1)
    samples = Path("chain.1.txt").read_text()

    def post(source, suffix):
        blocks = {
            "remove": {"likelihood": [LIKELIHOOD]},
            "add": {"likelihood": source["likelihood"]},
        }
        return {"output": "chain", "post": {"suffix": suffix, **blocks}}

    for changed, flags, message in (
        (plain, {"resume": True}, "not compatible"),
        (plain, {"resume": True, "allow_changes": True}, "were blinded, but the data now are not"),
        (plain, {"minimize": True}, "were blinded, but"),
        (post(plain, "mixed"), {}, "were blinded, but"),
        (
            blinded_info({"sigma8": 0.04}, **ONE) | rest,
            {"resume": True, "allow_changes": True},
            "other shifts",
        ),
    ):
        with pytest.raises(LoggedError, match=message):
            run(changed, **flags)
    Path("blind.key").write_text(OTHER_KEY)
    with pytest.raises(LoggedError, match="another key"):
        run(info, resume=True)
    assert Path("chain.1.txt").read_text() == samples

    Path("blind.key").write_text(KEY + "\r\n")
    run(info, resume=True)
    run(post(info, "again"))
    for command, prefix in (("plot", "chain"), ("summary", "chain.post.again")):
        assert main([command, save(plain), "--chains", prefix]) == 1
        assert "were blinded, but the data now are not" in capsys.readouterr().err
    pclcov("summary", info, "--chains", "chain.post.again", "-n", 0)

    run(plain, force=True)
    with pytest.raises(LoggedError, match="were not blinded, but"):
        run(info, resume=True, allow_changes=True)
    assert main(["summary", save(info)]) == 1
    pclcov("summary", plain, "-n", 0)
    assert "Ignoring the best fit" in warnings_in(caplog)


def test_reweighted_samples_keep_the_mark_of_their_key():
    quick = ONE | {"covariance": {"method": "knox"}}
    info = blinded_info(SHIFT, **quick)
    run(info | {"likelihood": {"one": None}, "theory": {}, "sampler": MCMC, "output": "chain"})

    def post(prefix, suffix):
        add = {"likelihood": deepcopy(info["likelihood"]), "theory": deepcopy(info["theory"])}
        remove = {"likelihood": [LIKELIHOOD]}
        run({"output": prefix, "post": {"suffix": suffix, "remove": remove, "add": add}})

    post("chain", "a")
    post("chain.post.a", "same")
    Path("blind.key").write_text(OTHER_KEY)
    with pytest.raises(LoggedError, match="another key"):
        post("chain.post.a", "other")


def test_the_surrogate_goes_on_only_under_its_key():
    info = blinded_info(SHIFT, theory=INTERPOLATED, covariance={"method": "knox"}, **ONE)
    info |= {"sampler": SURROGATE, "output": "chain"}
    run(info)
    Path("blind.key").write_text(OTHER_KEY)
    with pytest.raises(LoggedError, match="another key"):
        run(info, resume=True, allow_changes=True)


@pytest.mark.parametrize(
    ("key", "message"), [("x" * 300, "cannot be read"), ({"file": "blind.key"}, "name a key file")]
)
def test_a_key_that_is_no_readable_file(key, message):
    with pytest.raises(InputError, match=message):
        analysis_of(plain_info(blind={"key": key, "shifts": SHIFT}))


@pytest.mark.parametrize("was_blinded", [True, False])
def test_a_failed_start_with_changes_allowed_keeps_the_mark(was_blinded):
    options, rest = ONE | {"covariance": {"method": "knox"}}, {"sampler": MCMC, "output": "chain"}
    infos = plain_info(**options) | rest, blinded_info(SHIFT, **options) | rest
    first, other = infos[::-1] if was_blinded else infos
    run(first)
    with pytest.raises(LoggedError, match="Delete the previous output"):
        run(other, allow_changes=True)
    with pytest.raises(LoggedError, match="the earlier samples of this run were"):
        run(other, resume=True)
    assert main(["summary", save(other)]) == 1
    updated, _ = run(first, resume=True, allow_changes=True)
    assert "+files." in updated["likelihood"][LIKELIHOOD]["version"]


def test_options_at_the_top_level_are_not_lost_in_silence(caplog, capsys):
    info = quick_info() | {"sampler": {"evaluate": None}, "scale_cuts": {"lmax": 20}}
    info["bandpowers"] = info["likelihood"][LIKELIHOOD]["bandpowers"]  # an anchor
    load_info(Path(save(info)))
    assert warnings_in(caplog).startswith("scale_cuts has no effect")
    info["blind"] = {"key": "blind.key", "shifts": SHIFT}
    assert main(["plot", save(info)]) == 1
    assert "leave the data unblinded" in capsys.readouterr().err
    with pytest.raises(LoggedError, match="leave the data unblinded"):
        run(info)
