"""Every option and parameter either changes the result or is named in a warning."""

from copy import deepcopy
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import sacc
import yaml
from cases import sphere_mask
from cobaya import get_model
from reuse import remembered
from runs import LIKELIHOOD, THEORY, make_info, pclcov, quick_info, theory_of, warnings_in

import cobaya_pclcov
from cobaya_pclcov.io.files import PARTS
from cobaya_pclcov.options.likelihood import COVARIANCE_KEYS
from cobaya_pclcov.options.theory import CAMB_KEYS
from cobaya_pclcov.options.tracers import TRACER_KEYS
from cobaya_pclcov.spectra.parameters import NAMES

NO_NOISE = {"number_density": None, "sigma_e": None}
# For each place in the input: an option, with a value and any other change that it needs.
CHANGES = {
    ("likelihood", LIKELIHOOD): {
        "path": "other",
        "nside": 32,
        "lmax": 50,
        "mask_iterations": 0,
        "bandpowers": {"width": 10},
        "spectra": [["g1", "s1"]],
        "b_modes": True,
        "scale_cuts": {"lmax": 30},
        "fiducial": {"sigma8": 0.75},
        "data": "noisy",
        "seed": 1,
        "simulations": {"folder": "set"},
        "windows": "namaster",
        "windows_include_beams": True,
        "ia_pivot": 1.0,
        "non_limber": True,
        "frame": "galactic",
        "marginalize": {"A_IA": {"mean": 0}},
        "corrections": [{"tracers": ["g1", "s1"], "factor": 1.1}],
    },
    ("likelihood", LIKELIHOOD, "covariance"): {
        "correction": ("hartlap", {"n_sims": 100}),
        "n_sims": 100,
        "add": "matrix.npy",
        "seed": 1,
        "file": ("matrix.npy", {"method": "file"}),
        "method": "knox",
        "non_gaussian": "ssc",
        "halo_model": {"mass_function": "Tinker08"},
        "tolerance": (0.1, {"method": "exact"}),
        "exact_lmax": (10, {"method": "exact", "tolerance": 0.1}),
    },
    ("likelihood", LIKELIHOOD, "tracers", "g1"): {
        "mask": "mask.fits",
        "nz": {"mean": 0.5, "sigma": 0.1},
        "bias": 2,
        "magnification": 1,
        "rsd": True,
        "map": "map.fits",
        "templates": "map.fits",
        "pixel_window": True,
        "beam": 100,
    },
    ("likelihood", LIKELIHOOD, "tracers", "s1"): {
        "number_density": (3, {"sigma_e": 0.28}),
        "sigma_e": (0.5, {"number_density": 1}),
        "n_galaxies": (1e6, {"number_density": None, "sigma_e": 0.28}),
        "noise": (1e-7, NO_NOISE),
        "coupled_noise": (1e-7, NO_NOISE),
        "noise_variance": ("map.fits", NO_NOISE),
        "flip_e1": True,
        "flip_e2": True,
        "shear_axes": "sky",
    },
    ("theory", THEORY): {
        "transfer_function": "bbks",
        "matter_power_spectrum": "linear",
        "mass_split": "single",
    },
    ("theory", THEORY, "camb"): {
        "kmax": 5,
        "lmax": 100,
        "dark_energy_model": "fluid",
        "halofit_version": "mead2020",
        "HMCode_logT_AGN": 8.2,
        "HMCode_A_baryon": 2.5,
        "HMCode_eta_baryon": 0.7,
    },
    ("params",): {
        **{"omegam": 0.3, "omegab": 0.05, "H0": 70, "ns": 1, "mnu": 0.1, "w": -0.9, "wa": 0.1},
        **{"g1_bias": 2, "g1_dz": 0.1, "g1_magnification": 1, "s1_dz": 0.1, "s1_m": 0.1},
        **{"omch2": 0.1, "ombh2": 0.03, "HMCode_logT_AGN": 8, "HMCode_A_baryon": 2},
        **{"A_IA": 1, "eta_IA": 1, "s1_A_IA": 1, "A2_IA": 1, "eta2_IA": 1, "bias_TA": 1},
        **{"g1_b2": 1, "g1_bs2": 1, "g1_bk2": 1, "g1_shot": 1e-7, "omk": 0.05},
        **{"g1_stretch": 1.1, "s1_stretch": 1.1},
    },
}
# These hold other options, change only the time taken, or are tested where they are used.
ELSEWHERE = {"tracers", "covariance", "camb", "threads", "speed", "interpolate", "type", "z_source"}
ELSEWHERE |= {"sigma8", "As", "S8", "catalog", "randoms", "nz_modes"}
ELSEWHERE |= {"blind", "masked", "shared_noise"}


def test_the_table_is_complete():
    folder, listed = Path(cobaya_pclcov.__file__).parent, ELSEWHERE.union(*CHANGES.values())
    defaults = [yaml.safe_load((folder / f"{n}.yaml").read_text()) for n in ("PseudoCl", "CCL")]
    assert set().union(*defaults, TRACER_KEYS, COVARIANCE_KEYS, CAMB_KEYS, NAMES) <= listed
    nuisance = get_model(quick_info()).likelihood[LIKELIHOOD].get_can_support_params()
    assert set(nuisance) <= listed


def result_of(info):
    model = get_model(info)
    return model.loglike([0.9], return_derived=False)


@pytest.mark.parametrize("data", ["fiducial", "file"])
@pytest.mark.parametrize("place", CHANGES, ids=lambda place: place[-1])
def test_it_acts_or_is_named(place, data, caplog, monkeypatch):
    load = remembered(sacc.Sacc.load, key=lambda name: Path(name).read_bytes())
    monkeypatch.setattr(sacc.Sacc, "load", load)
    hp.write_map("mask.fits", sphere_mask(16, 0))
    hp.write_map("map.fits", 1e-3 * sphere_mask(16, 0))
    np.save("matrix.npy", 1e-12 * np.eye(15))
    Path("other").mkdir()
    base = quick_info(covariance={"method": "spin0"})
    if data == "file":
        pclcov(
            "covariance", quick_info(b_modes=True, covariance={"method": "spin0"}), "-o", "d.fits"
        )
        tracers = {"g1": {"bias": 1.3}, "s1": {}}
        options = {"data": str(Path("d.fits").absolute()), "covariance": {"method": "file"}}
        base = quick_info(tracers=tracers, nside=None, **options)
        np.save("matrix.npy", 1e-12 * np.eye(30))
    expected, silent = result_of(base), []
    for key, change in CHANGES[place].items():
        value, others = change if isinstance(change, tuple) else (change, {})
        if data == "file" and key in (
            "data",
            "method",
            "non_gaussian",
            "tolerance",
            "exact_lmax",
            "bandpowers",
        ):
            continue  # these need masks, or are checked against the file
        info = section = deepcopy(base)
        for name in place:
            section = section.setdefault(name, {})
        section.update(others | {key: value})
        if (data, key) == ("file", "pixel_window"):
            info["likelihood"][LIKELIHOOD]["nside"] = 16
        caplog.clear()
        if np.isclose(result_of(info), expected, rtol=1e-9, atol=0):
            named = [
                r.getMessage().partition("no effect")[0]
                for r in caplog.records
                if "no effect" in r.getMessage()
            ]
            silent += [key] * (key not in " ".join(named))
        else:
            assert f"{key} has no effect" not in warnings_in(caplog)
    assert not silent


def test_the_options_of_a_file(caplog):
    np.savetxt("nz.txt", [[0, 0], [0.5, 1], [1, 0]])
    np.save("mask.npy", sphere_mask(16, 0))
    nz = {"file": "nz.txt", "ordering": "ring", "nside": 4, "hdu": 1, "frame": "galactic"}
    get_model(
        quick_info(g1={"nz": nz, "mask": {"file": "mask.npy", "x_column": 0, "x_at": "lower"}})
    )
    assert all(f".{key}" in warnings_in(caplog) for key in set(PARTS) - {"column"})


def test_tracers_and_parameters_outside_the_fit(caplog):
    params = {"sigma8": 0.8, "s1_m": {"prior": [-1, 1]}, "g1_bias": {"prior": [1, 2]}}
    get_model(quick_info(params=params, spectra=[["g1", "g1"]], b_modes=True))
    for name in ("params.s1_m", "tracers.s1", "b_modes"):
        assert f"{name} has no effect" in warnings_in(caplog)
    assert "g1_bias" not in warnings_in(caplog)


def small_scales(spectrum="camb", **camb):
    flat = {"mask": {"survey": "hsc"}, "nz": {"mean": 0.3, "sigma": 0.1}, "noise": 0}
    options = {"tracers": {"s": {"type": "shear"} | flat}, "bandpowers": {"edges": [3500, 4500]}}
    theory = {"matter_power_spectrum": spectrum, "camb": camb}
    return theory_of(make_info(theory=theory, nside=None, **options))


def test_feedback_chooses_its_version_and_kmax_follows_the_scales(caplog):
    expected = small_scales(HMCode_logT_AGN=8.2, halofit_version="mead2020_feedback", kmax=60)
    np.testing.assert_allclose(small_scales(HMCode_logT_AGN=8.2), expected, rtol=5e-3)
    assert not any(word in warnings_in(caplog) for word in ("kmax", "no effect"))
    small_scales(HMCode_logT_AGN=8.2, halofit_version="mead2020", kmax=10)
    assert "camb.kmax is 10" in warnings_in(caplog)
    assert "camb.HMCode_logT_AGN has no effect" in warnings_in(caplog)
