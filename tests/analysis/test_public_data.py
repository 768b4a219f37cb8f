"""DES Y1 and other files from TJPCov's test data, and KiDS-1000. Skipped where they are absent."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_load_file
from runs import LIKELIHOOD, MASK, THEORY, chi2, in_sigmas, likelihood_of, make_info, warnings_in

from cobaya_pclcov.analysis.stored_covariance import read_covariance
from cobaya_pclcov.analysis.tables.covariance_order import order_fault
from cobaya_pclcov.commands.example import examples
from cobaya_pclcov.common import InputError
from cobaya_pclcov.io.spectra.table_reader import SpectrumTables
from cobaya_pclcov.options.likelihood import parse_options
from cobaya_pclcov.parallel.workers import Workers
from cobaya_pclcov.survey.loading import load_survey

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


KIDS = {"H0": 69.50216, "ns": 0.901206, "A_IA": 1.066324}
KIDS |= {
    f"kids{i}_dz": shift
    for i, shift in enumerate([0.0020305, 0.0101283, -0.0203999, -0.0141261, 0.0052733], 1)
}


def kids_example(**options):
    info = yaml_load_file(str(examples()["kids1000"]))
    info["likelihood"][LIKELIHOOD] |= {"path": str(DATA / "kids1000_pcl")} | options
    info["theory"][THEORY]["interpolate"] = False
    return info


def test_the_kids_example_has_the_chi2_of_ccl(caplog):
    point = KIDS | {"ombh2": 0.022492, "omch2": 0.123355, "HMCode_logT_AGN": 7.8}
    point["S8"] = 0.76196 * np.sqrt((0.022492 + 0.123355 + 0.06 / 93.14) / 0.6950216**2 / 0.3)
    model = get_model(kids_example(fiducial=point))  # so that CAMB runs once
    assert len(model.likelihood[LIKELIHOOD].points) == 120
    assert chi2(model, **point) == pytest.approx(153.88, abs=0.2)
    assert "data[0]" not in warnings_in(caplog)
    assert "covariance.file" not in warnings_in(caplog)


def test_the_kids_band_powers_have_the_published_chi2():
    h2 = 0.6950216**2
    params = KIDS | {"omch2": 0.256701 * h2 - 0.06 / 93.14, "ombh2": 0.046563 * h2, "mnu": 0.06}
    params |= {"As": 1.856632e-9, "HMCode_A_baryon": 3.13, "HMCode_eta_baryon": 0.98 - 0.12 * 3.13}
    theory = {"matter_power_spectrum": "camb", "mass_split": "single", "interpolate": False}
    theory["camb"] = {"halofit_version": "mead2016", "kmax": 20}
    options = {"data": str(DATA / "kids1000" / "bandpowers.sacc"), "covariance": {"method": "file"}}
    model = get_model(
        {"theory": {THEORY: theory}, "likelihood": {LIKELIHOOD: options}, "params": params}
    )
    assert chi2(model) == pytest.approx(152.81, abs=0.05)


def test_other_orders_of_the_kids_covariance_are_noticed():
    options = parse_options(kids_example()["likelihood"][LIKELIHOOD])
    tables, matrix = SpectrumTables(options.data), np.loadtxt(options.covariance.file.path)
    pairs = [(j, i) for i in range(5) for j in range(i + 1)]
    places = np.arange(180).reshape(15, 12)

    def fault(order):
        return order_fault(tables, places.ravel(), matrix[np.ix_(order.ravel(), order.ravel())])

    assert fault(places) is None
    assert "by ℓ first" in fault(places.T)
    by_rows = places[[pairs.index(pair) for pair in sorted(pairs)]]
    assert "kids1 × kids1, kids2 × kids1, kids3 × kids1, kids4 × kids1" in fault(by_rows)


@pytest.mark.parametrize("option", ["data", "table", "covariance"])
def test_a_file_of_cosmosis_is_named(option):
    file = str(DATA / "kids1000" / "two_point.fits")
    changes = {
        "data": {"data": file},
        "table": {"data": {"file": file, "pairs": [["kids1", "kids1"]]}},
        "covariance": {"covariance": {"method": "file", "file": file}},
    }
    options = parse_options(kids_example(**changes[option])["likelihood"][LIKELIHOOD])
    with pytest.raises(
        InputError, match=r"two-point file of CosmoSIS, with PneE, PeeE.*as a table"
    ):
        read_covariance(load_survey(options, Workers()), options.covariance.file)
