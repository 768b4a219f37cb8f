"""SACC files as other codes write them."""

import sys
from pathlib import Path

import numpy as np
import pyccl as ccl
import pytest
import sacc
from astropy.io import fits
from cobaya import LoggedError, get_model
from runs import G1_NOISE, MASK, likelihood_of, pclcov, quick_info, theory_of, warnings_in

from cobaya_pclcov.io.spectra.sacc_names import QUANTITIES

Z = np.linspace(0, 2, 101)
NZ, ELLS = np.exp(-0.5 * ((Z - 0.7) / 0.15) ** 2), [100.0, 300.0]


def with_quantities(beam=1.0, tracers=None, **quantities):
    """Every spectrum with the first tracer."""
    file = sacc.Sacc()
    for name, quantity in quantities.items():
        is_map = quantity.startswith("cmb")
        arguments = (0, np.arange(400), np.full(400, beam)) if is_map else (Z, NZ)
        file.add_tracer("Map" if is_map else "NZ", name, *arguments, quantity=quantity)
        file.add_ell_cl("cl_00", next(iter(quantities)), name, ELLS, [1e-8, 1e-9])
    file.add_covariance(np.full(len(file), 1e-18))
    file.save_fits("data.fits", overwrite=True)
    options = {"nside": None, "bandpowers": None, "covariance": {"method": "file"}}
    return quick_info(data="data.fits", tracers=tracers, **options)


def test_galaxy_convergence_against_ccl():
    info = with_quantities(k="galaxy_convergence", g="galaxy_density", c="cmb_convergence")
    cosmo = ccl.Cosmology(
        Omega_c=0.27,
        Omega_b=0.045,
        h=0.67,
        n_s=0.96,
        sigma8=0.8402,
        transfer_function="eisenstein_hu",
    )
    lensing = ccl.WeakLensingTracer(cosmo, dndz=(Z, NZ), ia_bias=(Z, 0 * Z + 0.5))
    density = ccl.NumberCountsTracer(cosmo, dndz=(Z, NZ), bias=(Z, Z**0), has_rsd=False)
    others = lensing, density, ccl.CMBLensingTracer(cosmo, z_source=1100)
    expected = np.concatenate([ccl.angular_cl(cosmo, lensing, other, ELLS) for other in others])
    info["params"]["A_IA"] = 0.5
    np.testing.assert_allclose(theory_of(info), expected, rtol=2e-3)


def test_convergence_is_written_under_its_own_names():
    kappa = {"type": "convergence", "mask": MASK, "nz": {"mean": 1, "sigma": 0.2}, "noise": 1e-9}
    info = quick_info()
    info["likelihood"]["cobaya_pclcov.PseudoCl"]["tracers"]["k"] = kappa
    pclcov("covariance", info, "-o", "out.fits")
    assert "galaxy_shearConvergence_cl_e" in sacc.Sacc.load("out.fits").get_data_types()
    tracers = {"g1": {"bias": 1.3}, "s1": None, "k": None}
    stored = quick_info(data="out.fits", tracers=tracers, covariance={"method": "file"})
    np.testing.assert_allclose(theory_of(stored), theory_of(info), rtol=1e-4)


@pytest.mark.parametrize(
    "quantity",
    sorted(set(sacc.tracers.base.standard_quantities._index) - {"generic", *QUANTITIES.values()}),
)
def test_other_quantities_are_left_out(quantity, caplog):
    assert len(likelihood_of(with_quantities(g="galaxy_density", x=quantity)).points) == 2
    assert f"there is no model of {quantity}): g × x" in warnings_in(caplog)
    with pytest.raises(LoggedError, match=f"{quantity}, of which there is no model"):
        get_model(with_quantities(tracers={"x": None}, g="galaxy_density", x=quantity))


def test_a_generic_scalar_is_questioned_and_a_biased_cluster_is_a_density(caplog):
    expected = theory_of(with_quantities(tracers={"x": {"bias": 1}}, x="cluster_density"))
    np.testing.assert_array_equal(theory_of(with_quantities(x="generic")), expected)
    assert "Taking it for a density" in warnings_in(caplog)


def test_the_beam_of_a_map_tracer(caplog):
    def theory(**options):
        return theory_of(with_quantities(0.5, {"k": options}, k="cmb_convergence"))

    np.testing.assert_allclose(theory(beam="sacc"), theory(beam=0) / 4)
    assert "not applied" not in warnings_in(caplog)
    np.testing.assert_array_equal(theory(), theory(beam=0))
    assert "gives k a beam, which is not applied" in warnings_in(caplog)


def without_our_marks(info):
    pclcov("covariance", info, "-o", "ours.fits")
    file = sacc.Sacc.load("ours.fits")
    file.metadata.clear()
    file.save_fits("theirs.fits", overwrite=True)
    return "theirs.fits"


def test_windows_that_hold_the_beams(caplog):
    beams = {"g1": {"pixel_window": True}, "s1": {"beam": 200}}
    options = {
        "data": without_our_marks(info := quick_info(**beams)),
        "windows_include_beams": True,
    }
    found = quick_info(**options, **beams)
    np.testing.assert_allclose(theory_of(found), theory_of(info), rtol=1e-4)
    np.testing.assert_allclose(*(likelihood_of(i).covariance_matrix for i in (found, info)))
    assert "covariance lacks them" not in warnings_in(caplog)
    get_model(quick_info(**options))
    assert "covariance lacks them" in warnings_in(caplog)


@pytest.mark.parametrize("cut_in_file", [False, True])
def test_edges_that_cover_only_the_fitted_bands(cut_in_file, caplog):
    cuts = {"scale_cuts": {"lmin": 11, "lmax": 30}}
    name = without_our_marks(quick_info(windows="namaster", **cuts if cut_in_file else {}))
    options = {"data": name, "tracers": {"g1": {"bias": 1.3, "mask": MASK} | G1_NOISE}} | cuts
    get_model(quick_info(**options))
    assert "Give all the edges" not in warnings_in(caplog)
    get_model(quick_info(**options, bandpowers={"edges": [11, 20, 29]}))
    assert "Give all the edges" in warnings_in(caplog)


def test_short_messages(monkeypatch):
    info = with_quantities(g="galaxy_density")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "qp", None)
        patch.setattr(sacc.Sacc, "load", lambda _: __import__("qp"))
        with pytest.raises(LoggedError, match="pip install qp-prob"):
            get_model(info)
    fits.writeto("data.fits", np.eye(3), overwrite=True)
    with pytest.raises(LoggedError, match=r"^[^\n]*no SACC file[^\n]*$"):
        get_model(info)
    Path("data.fits").write_bytes(b"\x89HDF and no more")
    with pytest.raises(LoggedError, match=r"^[^\n]*as a SACC file[^\n]*$"):
        get_model(info)
