"""One sky as HEALPix or CAR, in either coordinate system, and from harmonic coefficients."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from catalog_cases import catalog_info, changed, tracers, write_all
from runs import G1, LIKELIHOOD, S1, analysis_of, in_sigmas, likelihood_of, pclcov, warnings_in

from cobaya_pclcov.common import InputError
from cobaya_pclcov.simulations import SimulationSet

NSIDE, LMAX, STEP = 32, 63, 1.5
TO_GALACTIC = hp.Rotator(coord="CG")
OPTIONS = {"lmax": LMAX, "bandpowers": {"edges": [4, 20, 36, 52]}}


def make_sky():
    """Of density and shear, with power up to ℓ = 50; and a mask with soft edges."""
    rng, ell = np.random.default_rng(0), hp.Alm.getlm(LMAX)[0]
    modes = rng.normal(size=(3, 2 * len(ell))).view(complex) * (ell >= 2) * (ell <= 50)
    modes[:, : LMAX + 1] = modes[:, : LMAX + 1].real
    return np.array([1e-2 * modes[0], 1e-4 * (modes[0] + 0.5 * modes[1]), 3e-5 * modes[2]])


def weights(vectors):
    return np.clip(4 * (vectors @ hp.ang2vec(40, -30, lonlat=True) - 0.4), 0, 1)


def write(kind):
    """`kind` is C or G for HEALPix in that system, or car."""
    modes = make_sky()
    if kind == "car":
        lat, lon = np.meshgrid(np.arange(-90, 42, STEP), np.arange(220, -140, -STEP), indexing="ij")
        header = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CDELT1": -STEP, "CDELT2": STEP}
        header |= {"CRVAL1": 40.0, "CRVAL2": 0.0, "CRPIX1": 121.0, "CRPIX2": 61.0}
        places = np.radians([90 - lat.ravel(), lon.ravel() % 360]).T
    else:
        places = np.transpose(hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2)))
    vectors = hp.ang2vec(*places.T)
    if kind == "G":
        modes, vectors = TO_GALACTIC.rotate_alm(modes), vectors @ TO_GALACTIC.mat
    options = {"lmax": LMAX, "loc": places, "epsilon": 1e-8}
    maps = [
        ducc0.sht.synthesis_general(alm=rows, spin=spin, **options)
        for rows, spin in ((modes[:1], 0), (modes[1:], 2))
    ]
    for name, values in zip(
        ("d", "q", "u", "w"), [*np.vstack(maps), weights(vectors)], strict=True
    ):
        if kind == "car":
            fits.writeto(f"{name}car.fits", values.reshape(lat.shape), fits.Header(header))
        else:
            hp.write_map(f"{name}{kind}.fits", values, coord=kind, dtype=float)


def info_of(density, shear, g=None, **options):
    g = G1 | {"mask": f"w{density}.fits", "map": f"d{density}.fits", "noise": 1e-5} | (g or {})
    s = S1 | {"mask": f"w{shear}.fits", "map": [f"q{shear}.fits", f"u{shear}.fits"]}
    s |= {"n_galaxies": 1e8, "sigma_e": 0.28, "flip_e2": False}
    return catalog_info(tracers={"g": g, "s": s}, **OPTIONS | options)


def assert_same(info, other, within=0.01):
    found, expected = analysis_of(info), analysis_of(other)
    errors, sigma = (np.sqrt(np.diag(a.covariance.matrix)) for a in (found, expected))
    np.testing.assert_allclose(errors, sigma, rtol=within)
    scale = np.maximum(np.abs(expected.data), sigma)
    assert np.abs((found.data - expected.data) / scale).max() < within
    assert np.abs((found.fiducial.vector - expected.fiducial.vector) / sigma).max() < within


@pytest.fixture(autouse=True)
def _files():
    for kind in ("C", "G", "car"):
        write(kind)


@pytest.mark.parametrize(
    ("density", "shear", "frame"),
    [
        ("G", "G", None),
        ("C", "G", "equatorial"),
        ("C", "G", "galactic"),
        ("car", "car", None),
        ("car", "C", None),
        ("G", "car", "ecliptic"),
    ],
)
def test_one_sky_gives_the_same_bandpowers_and_errors(density, shear, frame):
    assert_same(info_of(density, shear, frame=frame), info_of("C", "C"))


def test_probes_templates_and_non_gaussian_terms_on_car():
    covariance = {"method": "auto", "tolerance": 0.003, "non_gaussian": "ssc"}
    both = (
        info_of(kind, kind, {"templates": f"q{kind}.fits"}, covariance=covariance, b_modes=False)
        for kind in ("car", "C")
    )
    assert_same(*both)


@pytest.mark.parametrize(("density", "shear"), [("car", "car"), ("C", "G")])
def test_simulations(density, shear):
    info = info_of(density, shear, {"noise": 1e-4}, frame="equatorial", data="fiducial")
    info["likelihood"][LIKELIHOOD] |= {"b_modes": False, "windows": "namaster"}
    likelihood = likelihood_of(info)
    pclcov("simulate", info, "-n", 600, "-o", "set")
    vectors = SimulationSet.open("set").vectors(analysis_of(info).selection.spectra)
    assert in_sigmas(vectors.mean(axis=0) - likelihood.data_vector, likelihood).max() < 0.15
    np.testing.assert_allclose(in_sigmas(vectors.std(axis=0), likelihood), 1, atol=0.11)


def test_saved_car_maps_are_read_back():
    info = info_of("car", "car")
    pclcov("simulate", info, "-n", 1, "-o", "set", "--save-maps", "maps")
    given = info["likelihood"][LIKELIHOOD]["tracers"]
    given["g"]["map"], given["s"]["map"] = (
        "maps/g_map.fits",
        [f"maps/s_map_e{i}.fits" for i in "12"],
    )
    expected = SimulationSet.open("set").vectors()[0]
    np.testing.assert_allclose(analysis_of(info).data, expected, rtol=1e-6)


def test_the_pixel_window_of_car_is_that_of_averaging_over_its_pixels():
    geometry = analysis_of(info_of("car", "car")).survey.geometry
    theta = np.radians(90 - np.arange(-90, 42, STEP))
    share = fits.getdata("wcar.fits").sum(axis=1) * np.sin(theta)
    variance = np.radians(STEP) ** 2 * (1 + np.average(np.sin(theta) ** 2, weights=share)) / 24
    assert geometry.pixel_window(0)[40] == pytest.approx(np.exp(-40 * 41 * variance / 2), rel=1e-3)


def test_a_mask_or_template_in_another_system_is_moved():
    expected = info_of("C", "C", {"templates": "qC.fits"})
    hp.write_map("t.fits", TO_GALACTIC.rotate_map_alms(hp.read_map("qC.fits"), False), coord="G")
    moved = info_of("C", "C", {"mask": "wG.fits", "templates": "t.fits"}, frame="equatorial")
    assert_same(moved, expected, within=0.02)


@pytest.mark.parametrize("kind", ["C", "car"])
def test_a_map_may_be_harmonic_coefficients_in_any_system(kind, caplog):
    modes = TO_GALACTIC.rotate_alm(make_sky()[0])
    modes[0] = np.nan
    hp.write_alm("alm.fits", modes)
    changes = {"map": {"file": "alm.fits", "frame": "galactic"}}
    held = np.arange(121) <= 50  # coefficients show where their signal and noise end
    np.savetxt("beam.txt", held)
    np.savetxt("noise.txt", 1e-5 * held)
    as_map = info_of(kind, kind, {"beam": "beam.txt", "noise": "noise.txt"})
    assert_same(info_of(kind, kind, changes, frame="equatorial"), as_map, 1e-4)
    assert "has power only" not in warnings_in(caplog)
    np.save("short.npy", hp.almxfl(make_sky()[0], np.arange(LMAX + 1) < 30))
    _ = analysis_of(info_of(kind, kind, {"map": "short.npy"})).data
    assert "has power only from ℓ = 2 to 29" in warnings_in(caplog)


def test_a_catalogue_in_either_system():
    sources, *_ = write_all()
    lon, lat = sources["RA"], sources["DEC"]
    angle = TO_GALACTIC.angle_ref(lon, lat, lonlat=True)
    shear = (sources["E1"] + 1j * sources["E2"]) * np.exp(2j * angle)
    sources["RA"], sources["DEC"] = TO_GALACTIC(lon, lat, lonlat=True)
    sources["E1"], sources["E2"] = shear.real, shear.imag
    sources.write("galactic.fits")

    def info(kind, frame=None):
        both = info_of(kind, kind, frame=frame)
        both["likelihood"][LIKELIHOOD]["tracers"]["s"] = tracers("s")["s"]
        return both

    turned = changed(info("C", "equatorial"), "s", file="galactic.fits", frame="galactic")
    assert_same(turned, info("C"), 1e-4)
    sources.rename_columns(["RA", "DEC"], ["GLON", "GLAT"])
    sources.write("named.fits")
    named = changed(info("G"), "s", file="named.fits", ra="GLON", dec="GLAT")
    assert_same(named, info("C"))
    assert_same(info("G", "galactic"), info("C"))
    assert_same(info("car"), info("C"))


def test_what_is_refused_or_warned_of(caplog):
    with pytest.raises(InputError, match=r"coordinate systems differ.*Set `frame`"):
        analysis_of(info_of("C", "G"))
    np.save("bare.npy", hp.read_map("wC.fits"))
    analysis_of(info_of("C", "G", {"mask": "bare.npy"}, frame="equatorial", data="fiducial"))
    assert "g.mask does not state its coordinate system" in warnings_in(caplog)
    info = info_of("car", "car", frame="galactic")
    del info["likelihood"][LIKELIHOOD]["tracers"]["s"]["flip_e2"]
    _ = analysis_of(info).data
    assert "has no POLCCONV" in warnings_in(caplog)
    assert "frame has no effect" in warnings_in(caplog)
