"""SACC files in and out."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import sacc
from cobaya import LoggedError, get_model
from runs import (
    G1_NOISE,
    LIKELIHOOD,
    MASK,
    S1_NOISE,
    chi2,
    likelihood_of,
    make_info,
    pclcov,
    save,
    warnings_in,
)

from cobaya_pclcov.cli import main
from cobaya_pclcov.io.maps.builtin_masks import lsst_mask

KAPPA = {"type": "cmb_lensing", "mask": MASK, "noise": 1e-7}
EDGES = np.arange(2, 48, 9)


def reading(name, **options):
    defaults = {"tracers": {"g1": {"bias": 1.3}, "s1": None}, "covariance": {"method": "file"}}
    return make_info(**{"data": name, "nside": None, "bandpowers": None} | defaults | options)


def from_masks(name, **options):
    tracers = {"g1": {"bias": 1.3, "mask": MASK} | G1_NOISE, "s1": {"mask": MASK} | S1_NOISE}
    return make_info(data=name, tracers=tracers, **options)


@pytest.mark.parametrize("name", ["out.fits", "out.fits.gz", "out.hdf5"])
def test_what_is_written_gives_the_same_chi2(name):
    info = make_info(
        g1={"beam": 100, "pixel_window": True},
        s1={"number_density": 0.02},
        data="noisy",
        b_modes=True,
        scale_cuts={"lmin": 10},
        covariance={"method": "spin0"},
    )
    tracers = info["likelihood"][LIKELIHOOD]["tracers"]
    tracers |= {"k": KAPPA, "s2": tracers["s1"] | {"nz": {"mean": 0.5, "sigma": 0.1}}}
    pclcov("covariance", info, "-o", name)
    if name.endswith(".gz"):  # which older versions of sacc do not open
        Path(name[:-3]).write_bytes(gzip.decompress(Path(name).read_bytes()))
    stored = sacc.Sacc.load(name.removesuffix(".gz"))
    assert {"galaxy_density_cl", "galaxy_shearDensity_cl_b", "galaxy_shear_cl_be"} < set(
        stored.get_data_types()
    )
    assert "cmbGalaxy_convergenceShear_cl_e" in stored.get_data_types()
    expected = chi2(get_model(info), sigma8=0.9)
    bare = reading(
        name, b_modes=True, tracers={"s2": None, "k": None, "s1": None, "g1": {"bias": 1.3}}
    )
    assert chi2(get_model(bare), sigma8=0.9) == pytest.approx(expected, rel=1e-5)
    info["likelihood"][LIKELIHOOD]["data"] = name  # with the beams and masks still in the options
    assert chi2(get_model(info), sigma8=0.9) == pytest.approx(expected, rel=1e-9)


def rewritten(window="keep", covariance=lambda matrix: matrix, short=False):
    """Our own file as another pipeline might save it: generic, shuffled, tracers swapped."""
    pclcov("covariance", make_info(data="noisy"), "-o", "ours.fits")
    ours, other = sacc.Sacc.load("ours.fits"), sacc.Sacc()
    for name, tracer in ours.tracers.items():
        other.add_tracer("NZ", name, tracer.z, 1e4 * tracer.nz, metadata=tracer.metadata)
    order = np.random.default_rng(0).permutation(len(ours))
    names = {
        "galaxy_density_cl": "cl_00",
        "galaxy_shearDensity_cl_e": "cl_0e",
        "galaxy_shear_cl_ee": "cl_ee",
    }
    for point in (ours.data[i] for i in order):
        band = point.tags["window_ind"]
        tags = {
            "keep": point.tags,
            "hat": {"window": sacc.TopHatWindow(EDGES[band], EDGES[band + 1])},
            "closed hat": {"window": sacc.TopHatWindow(EDGES[band], EDGES[band + 1] - 1)},
            "none": {},
        }[window] | {"ell": point.tags["ell"]}
        kind = names[point.data_type] if short else point.data_type
        other.add_data_point(kind, point.tracers[::-1], point.value, **tags)
    if covariance:
        other.add_covariance(covariance(ours.covariance.dense[np.ix_(order, order)]))
    other.save_fits("other.fits", overwrite=True)
    return "other.fits"


@pytest.mark.parametrize("short", [False, True])
def test_names_and_orders_do_not_matter(short):
    name, expected = rewritten(short=short), chi2(get_model(make_info(data="noisy")), sigma8=0.9)
    assert chi2(get_model(reading(name)), sigma8=0.9) == pytest.approx(expected, rel=1e-5)
    assert chi2(get_model(from_masks(name)), sigma8=0.9) == pytest.approx(expected, rel=1e-5)
    noise_from_file = make_info(
        data=name, tracers={"g1": {"bias": 1.3, "mask": MASK}, "s1": {"mask": MASK}}
    )
    assert chi2(get_model(noise_from_file), sigma8=0.9) == pytest.approx(expected, rel=1e-5)
    only_covariance = make_info(data="noisy", covariance={"method": "file", "file": name})
    assert chi2(get_model(only_covariance), sigma8=0.9) == pytest.approx(expected, rel=1e-9)


def test_top_hats_and_missing_windows(caplog):
    def theory(info):
        model = get_model(info)
        model.loglike([0.8402])
        return model.likelihood[LIKELIHOOD].theory_vector()

    hats = theory(reading(rewritten("hat")))
    np.testing.assert_allclose(theory(reading(rewritten("closed hat"))), hats, rtol=1e-12)
    name = rewritten("none")
    np.testing.assert_allclose(theory(from_masks(name)), theory(make_info()), rtol=1e-5)
    assert "no windows" not in warnings_in(caplog)
    np.testing.assert_allclose(theory(reading(name, bandpowers={"width": 9})), hats, rtol=1e-6)
    np.testing.assert_allclose(
        theory(reading(name)).reshape(3, -1)[:, 1:], hats.reshape(3, -1)[:, 1:], rtol=0.03
    )
    assert "taken at each point's ℓ" in warnings_in(caplog)


def test_diagonal_and_block_covariances_and_added_matrices():
    variance = np.diag(likelihood_of(make_info()).covariance_matrix)
    for form in (np.diag, lambda m: [np.diag(np.diag(m)[:6]), np.diag(np.diag(m)[6:])]):
        name = rewritten(covariance=form)
        np.testing.assert_allclose(
            likelihood_of(reading(name)).covariance_matrix, np.diag(variance)
        )
    np.save("extra.npy", sacc.Sacc.load(name).covariance.dense)  # in the order of the file's rows
    for extra in ("extra.npy", name):
        doubled = likelihood_of(reading(name, covariance={"method": "file", "add": extra}))
        np.testing.assert_allclose(doubled.covariance_matrix, 2 * np.diag(variance))


@pytest.mark.parametrize("window", ["keep", "hat", "none"])
@pytest.mark.parametrize("bands", [{"lmin": 3, "width": 9}, {"lmin": 2, "width": 8}, {"width": 18}])
def test_edges_that_disagree_with_the_file(window, bands):
    with pytest.raises(LoggedError, match="edges disagree"):
        get_model(from_masks(rewritten(window), bandpowers=bands))


def test_what_is_left_out_is_said(caplog):
    pclcov("covariance", make_info(b_modes=True), "-o", "out.fits")
    assert "not positive definite" in warnings_in(caplog)
    get_model(reading("out.fits", tracers={"s1": None}))
    assert "(a tracer is not under `tracers`): g1 × g1 galaxy_density_cl" in caplog.text
    assert "(b_modes is false): s1 × s1 EB, s1 × s1 BB" in caplog.text


def test_a_coupled_noise_under_a_rescaled_mask_is_noticed(caplog):
    name, tracer = rewritten(), {"bias": 1.3, "mask": "mask.npy"}
    for scale, noticed in ((1, False), (0.01, True)):
        np.save("mask.npy", scale * lsst_mask(1, 16).average(16))
        get_model(make_info(data=name, tracers={"g1": tracer}))
        assert ("over a factor of two" in warnings_in(caplog)) == noticed


def test_faults():
    name = rewritten(covariance=None)
    for info, message in [
        (reading(name), "holds no covariance"),
        (reading(name, tracers={"g11": None}), "no such tracer. Did you mean 'g1'"),
        (reading(name, tracers={"g1": {"type": "shear"}}), "Correct `type`"),
        (reading(name, covariance=None), "mask: it is missing"),
        (from_masks(name, bandpowers=None), "does not record its band edges"),
    ]:
        with pytest.raises(LoggedError, match=message):
            get_model(info)


def test_other_files_are_not_overwritten(capsys):
    Path("precious.fits").write_text("not ours")
    assert main(["covariance", save(make_info()), "-o", "precious.fits"]) == 1
    assert "--force" in capsys.readouterr().err
    assert Path("precious.fits").read_text() == "not ours"
