"""The shift that a key gives, and the data that it makes."""

import logging
import os
import shlex
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from blinded import KEY, RANGES, WIDE, blind_of, blinded_info, plain_info, shifts_of
from cobaya import get_model
from runs import FIDUCIAL, LIKELIHOOD, analysis_of, pclcov, warnings_in
from scipy.stats import kstest

from cobaya_pclcov.common import InputError
from cobaya_pclcov.spectra.cosmology import Tabulation

S8 = 0.8402 * np.sqrt(0.315 / 0.3)


def test_the_derivation_never_changes():
    """From `printf 'pclcov shift S8' | openssl dgst -sha256 -hmac KEY`, and so on."""
    blind = blind_of(blinded_info({"omegam": 0.03, "S8": 0.05}))
    assert blind.shift("S8") == 0.05 * (2 * 0xB53CA4961700 / 2**48 - 1)
    assert blind.shift("omegam") == 0.03 * (2 * 0xA707DE3CDCB8 / 2**48 - 1)
    assert blind.mark == "33f5f1e5fef3" + "c32488d7"
    assert KEY not in repr(blind)


def test_shifts_are_uniform_and_independent():
    blind = blind_of(blinded_info())
    keys = [replace(blind, key=b"%d" % index) for index in range(2000)]
    drawn = np.array([[key.shift(name) / x for key in keys] for name, x in RANGES.items()])
    assert all(kstest(row, "uniform", (-1, 2)).pvalue > 0.01 for row in drawn)
    assert abs(np.corrcoef(drawn)[0, 1]) < 0.07


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_it_was_saved(encoding):
    info = blinded_info(key=f"{KEY}\n{KEY}")
    expected = shifts_of(info)
    Path("blind.key").write_bytes(f"{KEY} \r\n{KEY}\r\n\r\n".encode(encoding))
    assert shifts_of(info) == expected


def test_the_error_for_a_missing_key_makes_one():
    info = blinded_info(key=" \n")
    with pytest.raises(InputError, match=r"is empty.*python -c"):
        blind_of(info)
    Path("blind.key").unlink()
    with pytest.raises(InputError, match="there is no file") as error:
        blind_of(info)
    subprocess.run(
        [sys.executable, *shlex.split(str(error.value).partition("python")[2])], check=True
    )
    assert not blind_of(info).is_guessable


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({}, "give each parameter"),
        ({"S8": None}, "give each parameter"),
        ({"S8": 0}, "must be above 0"),
        ({"s8": 0.05}, "Did you mean 'S8'"),
        ({"As": 1e-10}, "no such parameter"),
        ({"S8": 0.05, "sigma8": 0.05, "omegam": 0.03}, "no parameter is left"),
        ({"omegam": 0.28}, "for some keys.*omch2 is not positive"),
        ({"mnu": 0.01}, "for some keys.*mnu"),
    ],
)
def test_bad_shifts(ranges, message):
    with pytest.raises(InputError, match=message):
        _ = analysis_of(blinded_info(ranges)).data


def by_omch2(shift):
    omegam, h2 = 0.315 + shift["omegam"], 0.67**2
    sigma8 = (S8 + shift["S8"]) / np.sqrt(omegam / 0.3)
    return {"omch2": (omegam - 0.045) * h2, "H0": 67, "sigma8": sigma8}


OMCH2 = {"omch2": {"prior": [0.05, 0.2], "ref": 0.27 * 0.67**2}, "H0": {"prior": [60, 80]}}
LOGARITHM = {
    "ln_s": {"prior": [-1, 1], "ref": float(np.log(S8)), "drop": True},
    "omegam": WIDE["omegam"],
    "sigma8": "lambda ln_s, omegam: np.exp(ln_s) / np.sqrt(omegam / 0.3)",
}


@pytest.mark.parametrize(
    ("ranges", "params", "point"),
    [
        (RANGES, OMCH2 | {"sigma8": WIDE["sigma8"]}, by_omch2),
        (
            {"sigma8": 0.05, "w": 0.2},
            {"S8": {"prior": [0.5, 1.2], "ref": float(S8)}, "w": {"prior": [-2, -0.5]}},
            lambda s: {"S8": S8 + s["sigma8"] * np.sqrt(1.05), "w": s["w"] - 1},
        ),
        (
            RANGES,
            LOGARITHM,
            lambda s: {"ln_s": np.log(S8 + s["S8"]), "omegam": 0.315 + s["omegam"]},
        ),
    ],
)
def test_blinded_mock_data_are_the_model_at_the_shifted_point(ranges, params, point, caplog):
    info = blinded_info(ranges, params=params)
    analysis = analysis_of(info)
    np.testing.assert_allclose(analysis.data, analysis.model_at(point(shifts_of(info))), rtol=1e-6)
    assert "blind.shifts" not in warnings_in(caplog)
    assert "a fit to them shows the shift" in warnings_in(caplog)


def test_fixed_parameters_are_shifted_with_a_warning_and_functions_follow(caplog):
    params = {"H0": 67, "ombh2": "lambda H0: 0.045 * (H0 / 100) ** 2"}
    info = blinded_info({"H0": 3, "omegam": 0.03}, params=params)
    data, shift = analysis_of(info).data, shifts_of(info)
    moved = plain_info(params={"H0": 67 + shift["H0"], "omegam": 0.315 + shift["omegam"]})
    np.testing.assert_allclose(data, analysis_of(moved).data, rtol=1e-8)
    assert all(f"{name} is fixed, so a fit cannot" in warnings_in(caplog) for name in shift)


def test_warnings_depend_on_the_ranges_alone(caplog):
    params = {"sigma8": {"prior": [0.8, 1]}, "eta_IA": {"prior": [-5, 5]}}
    marginalize = {"s1_m": {"mean": 0, "sigma": 0.01}}
    said = []
    for key in ("secret", "other"):
        caplog.clear()
        ranges = {"S8": 0.05, "eta_IA": 1, "s1_m": 0.02}
        _ = analysis_of(blinded_info(ranges, key, params=params, marginalize=marginalize)).data
        said.append([message for message in caplog.messages if "blind" in message])
    assert said[0] == said[1]
    for part in ("0.7914 or 0.889", "s1_m goes as far", "eta_IA has no effect", "can be guessed"):
        assert part in warnings_in(caplog)


def test_maps_mocks_and_stored_spectra_gain_the_same_with_b_modes():
    both = {"b_modes": True, "covariance": {"method": "knox"}}
    pclcov("simulate", plain_info(), "--save-maps", "maps")
    pclcov("covariance", plain_info(**both, data="noisy"), "-o", "true.fits")
    maps = {
        "g1": {"map": "maps/g1_map.fits"},
        "s1": {"map": ["maps/s1_map_e1.fits", "maps/s1_map_e2.fits"]},
    }
    shift, plain = shifts_of(blinded_info({"sigma8": 0.05})), analysis_of(plain_info(**both))
    expected = plain.data * ((1 + shift["sigma8"] / FIDUCIAL["sigma8"]) ** 2 - 1)
    assert all(expected[at].any() for block, at in plain.selection if block.spectrum[2] == "BB")
    for options in ({"data": "noisy"}, {"data": "true.fits"}, {"data": "maps", **maps}):
        blinded = analysis_of(blinded_info({"sigma8": 0.05}, **both, **options))
        true = analysis_of(plain_info(**both, **options))
        assert blinded.is_blinded
        assert not true.is_blinded
        np.testing.assert_allclose(blinded.data - true.data, expected, rtol=1e-5, atol=1e-22)


def test_a_failure_at_the_hidden_point_does_not_show_it(monkeypatch, capfd, caplog):
    info, original = blinded_info(), Tabulation.vector
    hidden = 0.315 + shifts_of(info)["omegam"]

    def noisy(self, params):
        if params["omegam"] != hidden:
            return original(self, params)
        print(params)
        os.write(2, str(params).encode())
        logging.getLogger("camb").error("%s", params)
        warnings.warn(str(params), stacklevel=1)
        raise ValueError(params)

    monkeypatch.setattr(Tabulation, "vector", noisy)
    with pytest.raises(InputError, match="The cause is withheld") as error:
        _ = analysis_of(info).data
    assert error.value.__context__ is None
    logging.getLogger("pclcov").info("heard again")
    assert "heard again" in caplog.text
    assert str(hidden)[:6] not in "".join([*capfd.readouterr(), caplog.text])


def test_likelihoods_that_are_not_blinded_alike(caplog):
    info = blinded_info()
    info["likelihood"]["other"] = plain_info()["likelihood"][LIKELIHOOD] | {"class": LIKELIHOOD}
    model = get_model(info)
    assert [like.is_blinded for like in model.likelihood.values()] == [True, False]
    assert "not blinded alike (other: not at all)" in warnings_in(caplog)
