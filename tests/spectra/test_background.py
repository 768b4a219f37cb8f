"""The expansion, against CCL's, and the sound horizon, against CAMB's."""

import camb
import numpy as np
import pyccl
import pytest
from scipy.integrate import quad

from cobaya_pclcov.spectra.background import Expansion
from cobaya_pclcov.spectra.parameters import complete
from cobaya_pclcov.spectra.sound_horizon import r_drag
from cobaya_pclcov.spectra.tables import RejectedPoint


def expansion_of(split="equal", **params):
    return Expansion.of(complete(params), split)


@pytest.mark.parametrize("split", ["equal", "single", "normal", "inverted"])
def test_the_expansion_is_that_of_ccl(split):
    ours = expansion_of(split, omch2=0.1, omegab=0.05, H0=70, mnu=0.4, omk=-0.1, w=-0.8, wa=-0.6)
    theirs = pyccl.Cosmology(
        **{"Omega_c": 0.1 / 0.49, "Omega_b": 0.05, "h": 0.7, "n_s": 1, "sigma8": 0.8},
        **{"m_nu": 0.4, "mass_split": split, "Omega_k": -0.1, "w0": -0.8, "wa": -0.6},
    )
    z = np.array([0.01, 0.5, 3, 100, 1000])
    a = 1 / (1 + z)
    assert ours.hubble(z) * 299792.458 == pytest.approx(70 * theirs.h_over_h0(a), rel=2e-5)
    assert ours.across(ours.chi(z)) == pytest.approx(theirs.comoving_angular_distance(a), rel=2e-5)
    assert ours.densities()["omegam"] == pytest.approx(theirs["Omega_m"], rel=2e-5)
    again = expansion_of(split, omegam=theirs["Omega_m"], ombh2=0.05 * 0.49, H0=70, mnu=0.4)
    assert again.cold == pytest.approx(0.1, rel=2e-5)


@pytest.mark.parametrize(
    "params",
    [
        {"ombh2": 0.0224, "omch2": 0.12},
        {"ombh2": 0.0051, "omch2": 0.99, "H0": 100},
        {"ombh2": 0.099, "omch2": 0.01},
        {"ombh2": 0.006, "omch2": 0.05, "mnu": 1},
        {"ombh2": 0.022, "omch2": 0.1, "w": -0.4, "wa": 0.38},  # early dark energy
        {"ombh2": 0.022, "omch2": 1.5, "H0": 130},  # beyond the table
    ],
)
def test_the_sound_horizon_is_that_of_camb(params):
    params = {"H0": 67, "mnu": 0} | params
    theirs = camb.get_background(camb.set_params(**params, num_massive_neutrinos=3))
    expected = theirs.get_derived_params()["rdrag"]
    assert r_drag(expansion_of(**params)) == pytest.approx(expected, rel=1e-4)


def test_nearby_distances_hold_where_the_expansion_changes_fast():
    expansion, z = expansion_of(omegam=3, w=-2.5, wa=-1.4), np.array([0.001, 0.004, 0.1])
    expected = [quad(lambda x: 1 / expansion.hubble(np.array(x)), 0, end)[0] for end in z]
    assert expansion.chi(z) == pytest.approx(expected, rel=1e-4)


def test_universes_without_an_ordinary_past_are_rejected():
    with pytest.raises(RejectedPoint, match="no big bang"):
        expansion_of(omegam=0.06, omk=-0.6).chi(np.array([0.1]))
    with pytest.raises(RejectedPoint, match="rules the early universe"):
        r_drag(expansion_of(w=-0.5, wa=0.6))
