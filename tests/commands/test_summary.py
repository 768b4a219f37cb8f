"""`pclcov summary`."""

import re

import pytest
from cobaya import load_samples, run
from runs import INTERPOLATED, LIKELIHOOD, pclcov, quick_info, save

from cobaya_pclcov.cli import main


def test_a_chain(capsys):
    params = {"sigma8": {"prior": [0.7, 1], "ref": 0.84, "proposal": 0.02}, "S8": None}
    info = quick_info(params=params, theory=INTERPOLATED, data="noisy")
    info |= {"sampler": {"mcmc": {"seed": 1, "max_samples": 500}}, "output": "chain"}
    assert main(["summary", save(info)]) == 1
    assert "Run cobaya-run first" in capsys.readouterr().err
    run(info)
    pclcov("summary", info, "-n", 4)
    text = capsys.readouterr().out

    def number(before):
        return float(re.search(before + r" *([-+\d.e]*\d)", text)[1])

    chain = load_samples("chain", skip=0.3, combined=True)
    assert number(r"\| sigma8 +\|") == pytest.approx(chain.mean()[0], abs=1e-3)
    assert number("Best χ² =") == pytest.approx(chain["chi2"].min(), abs=0.01)
    assert 0 < number("R − 1 =") < 0.2
    assert number("at most by") < 0.01
    info["likelihood"][LIKELIHOOD]["seed"] = 5  # other data than the chain saw
    pclcov("summary", info, "-n", 8)
    assert "That is too much" in capsys.readouterr().out
