"""An n(z) that the grids along the line of sight do not resolve is warned of."""

import numpy as np
import pytest
from runs import survey_of, warnings_in

from cobaya_pclcov.survey.resolution import warn_if_unresolved

EXACT = {"non_limber": {"lmax": 30}}


def survey(nz, rsd=False, **options):
    np.save("mask.npy", np.ones(12 * 8**2))
    return survey_of("mask.npy", tracer={"nz": nz, "rsd": rsd}, **options)


@pytest.mark.parametrize(
    ("low", "high", "options", "message"),
    [
        (0, 0.0025, {}, "too near z = 0"),
        (0, 0.05, {}, None),
        (0, 0.05, EXACT, "starts too abruptly"),
        (0.003, 0.1, EXACT, None),
        (0.02, 0.04, EXACT, None),
        (0, 1, EXACT, None),
        (0.5, 0.5005, {}, None),
        (0.5, 0.5005, {"rsd": True}, "too thin"),
    ],
)
def test_top_hats(low, high, options, message, caplog):
    np.savetxt("nz.txt", np.column_stack([np.linspace(low, high, 50), np.ones(50)]))
    warn_if_unresolved(survey("nz.txt", **options), {})
    assert message in warnings_in(caplog) if message else not warnings_in(caplog)


def test_a_shift_counts(caplog):
    found = survey({"mean": 0.03, "sigma": 0.004}, **EXACT)
    warn_if_unresolved(found, {})
    assert not warnings_in(caplog)
    warn_if_unresolved(found, {"g0_dz": -0.03})
    assert "too near z = 0" in warnings_in(caplog)
