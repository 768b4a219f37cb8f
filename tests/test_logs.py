"""The log is short, and the debug log has the rest."""

import logging

import pytest
from cobaya import get_model
from runs import G1, G1_NOISE, pclcov, quick_info, warnings_in

from cobaya_pclcov import logs
from cobaya_pclcov.common import log, shortened, warn_unused
from cobaya_pclcov.io.cache import collected_warnings
from cobaya_pclcov.parallel import cluster


def many_bins():
    with open("nz.txt", "w") as file:
        file.write("0 0\n0.5 2\n1 1\n1.5 0\n")
    tracers = {f"g{i}": G1 | G1_NOISE | {"nz": "nz.txt"} for i in range(4)}
    names = (f"g{i}_{kind}" for i in range(4) for kind in ("bias", "stretch", "dz"))
    params = {name: {"prior": [-0.1, 0.1] if "dz" in name else [0.9, 1.5]} for name in names}
    return quick_info(tracers=tracers, params=params)


def test_a_long_list_ends_in_a_count(caplog):
    assert shortened("abcd", 1) == "a, b, c, d"
    assert shortened("abcdefg", 10) == "a, b, c, d and 3 more"
    caplog.set_level(logging.DEBUG, "pclcov")
    warn_unused((f"params.p{i}", "why") for i in range(70))
    assert warnings_in(caplog).endswith("params.p8 and 61 more have no effect: why.")
    assert "params.p69" in caplog.text


def test_notes_are_logged_before_an_error(caplog):
    @logs.gathered()
    def fail():
        logs.note("Topic", "a", "All of a, 100%.")
        raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert caplog.messages == ["All of a, 100%."]


def test_warnings_of_a_kind_become_one(caplog):
    caplog.set_level(logging.INFO)
    with logs.merged_warnings(), collected_warnings() as collected:
        for i in range(4):
            log.warning("%s is off by %.0f%% at ℓ = %g.", f"s{i}", (3, 40, 1, 2)[i], 30)
            log.warning("%s", f"Stored text {i}.")
        log.info("Next.")
        assert caplog.messages == [
            "{s0, s1, s2, s3} is off by 1 to 40% at ℓ = 30.",
            *(f"Stored text {i}." for i in range(4)),
            "Next.",
        ]
        log.warning("Last.")
    assert caplog.messages[-1] == "Last."
    assert len(collected) == 9
    assert (log.propagate, log.handlers) == (True, [])


def test_stages_show_after_a_pause(caplog, monkeypatch):
    tell = logs.Stages()
    tell("early")
    monkeypatch.setattr(logs, "_PAUSE", -1)
    tell("late")
    assert caplog.messages == ["late"]


@pytest.mark.parametrize("way", ["none", "flag", "option", "cobaya"])
def test_many_bins_take_few_lines_unless_debugging(way, caplog):
    caplog.handler.setLevel(logging.NOTSET)
    cluster._announce.cache_clear()
    info = many_bins() | {"debug": way in ("option", "cobaya")}
    if way == "cobaya":
        get_model(info)
    else:
        pclcov("covariance", info, *["--debug"] * (way == "flag"))
    assert "Mean redshifts: g0 0." in caplog.text
    assert caplog.text.count("in 1 process, without MPI") == 1
    for detail in ("The n(z) of g3 has", "g3_dz = 0", "tracers.g3.nz: 'nz.txt' gives"):
        assert (detail in caplog.text) == (way != "none")
    assert (log.level, log.filters) == (logging.NOTSET, [])
