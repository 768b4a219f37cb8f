"""DES Y1 and other files from TJPCov's test data, and KiDS-1000. Skipped where they are absent."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_load_file
from runs import LIKELIHOOD, MASK, THEORY, chi2, in_sigmas, likelihood_of, make_info, warnings_in

from cobaya_pclcov.commands.example import examples

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data are not here")

DES = {"omegam": 0.3133, "omegab": 0.0493, "H0": 67.36, "ns": 0.9649, "sigma8": 0.8111}
NOISE = {
    "DESgc__0": 4.4668016716684e-07,
    "DESwl__0": 0.04407578802140378,
    "DESwl__1": 0.05780149729466803,
}


def des_info(**options):
    tracers = {"DESgc__0": {"mask": "mask_gc0.fits.gz", "map": "delta_gc0.fits.gz", "bias": 1.48}}
    for i in (0, 1):
        maps = [f"e{component}_wl{i}.fits.gz" for component in (1, 2)]
        tracers[f"DESwl__{i}"] = {"mask": f"mask_wl{i}.fits.gz", "map": maps, "flip_e1": True}
    defaults = {"path": str(DATA / "des_y1"), "data": "cls_cov_as_txpipe.fits", "tracers": tracers}
    defaults |= {"nside": None, "bandpowers": {"lmin": 0, "width": 6}}
    return make_info(params=DES, **defaults | options)


@pytest.fixture(scope="module")
def stored():
    return likelihood_of(des_info(covariance={"method": "file"}))


def test_inka_gives_the_stored_errors(stored):
    ratio = np.diag(likelihood_of(des_info()).covariance_matrix) / np.diag(stored.covariance_matrix)
    assert np.abs(np.sqrt(ratio) - 1).max() < 2e-3


def test_the_maps_give_the_stored_bandpowers(stored):
    info = des_info(data="maps")
    for name, tracer in info["likelihood"][LIKELIHOOD]["tracers"].items():
        kind = "density" if "gc" in name else "shear"
        tracer |= {"type": kind, "nz": {"mean": 0.5, "sigma": 0.1}, "coupled_noise": NOISE[name]}
    assert in_sigmas(likelihood_of(info).data_vector - stored.data_vector, stored).max() < 1e-4


def test_the_shear_chi2():
    tracers = {"DESwl__0": None, "DESwl__1": None}
    model = get_model(
        des_info(
            data="cls_cov.fits", tracers=tracers, bandpowers=None, covariance={"method": "file"}
        )
    )
    assert len(model.likelihood[LIKELIHOOD].points) == 48
    assert chi2(model) == pytest.approx(40.2, abs=0.05)


def test_the_stored_b_modes_are_refused():
    with pytest.raises(LoggedError, match=r"not positive definite.*B.*b_modes: false"):
        get_model(des_info(b_modes=True, covariance={"method": "file"}))


def test_generic_tracers_without_windows(caplog):
    tracers = {
        "lens0": {"bias": 1.5, "number_density": 1},
        "src1": {"number_density": 2, "sigma_e": 0.3},
    }
    options = {"data": str(DATA / "sacc" / "generic_tracers_no_windows.fits"), "nside": 64}
    options |= {"tracers": {name: tracer | {"mask": MASK} for name, tracer in tracers.items()}}
    options |= {"bandpowers": {"lmin": 2, "width": 20}, "scale_cuts": {"lmax": 128}}
    assert {point[2] for point in likelihood_of(make_info(**options)).points} == {"00", "0E", "EE"}
    assert "only zeros" in warnings_in(caplog)
    with pytest.raises(LoggedError, match="holds no covariance"):
        get_model(
            make_info(
                data=options["data"], tracers=None, bandpowers=None, covariance={"method": "file"}
            )
        )


def test_real_space_data_are_refused():
    with pytest.raises(LoggedError, match=r"no angular power spectra.*galaxy_shear_xi_plus"):
        get_model(make_info(data=str(DATA / "sacc" / "real_space_only.sacc")))


def test_the_kids_example_has_the_published_chi2():
    info = yaml_load_file(str(examples()["kids1000"]))
    info["likelihood"][LIKELIHOOD]["path"] = str(DATA / "kids1000")
    info["theory"][THEORY]["interpolate"] = False
    h2, shifts = 0.6950216**2, [0.0020305, 0.0101283, -0.0203999, -0.0141261, 0.0052733]
    point = {"omch2": 0.256701 * h2 - 0.06 / 93.14, "ombh2": 0.046563 * h2, "H0": 69.50216}
    point |= {"ns": 0.901206, "A_IA": 1.066324, "HMCode_A_baryon": 3.13}
    point |= {f"kids{i}_dz": shift for i, shift in enumerate(shifts, 1)}
    info["params"] |= {"S8": None, "As": 1.856632e-9}
    assert chi2(get_model(info), **point) == pytest.approx(152.81, abs=0.05)
