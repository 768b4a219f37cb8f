"""The commands that draw."""

from pathlib import Path
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest
from cobaya import run
from runs import FLAT, INTERPOLATED, PRIORS, make_info, pclcov

from cobaya_pclcov.covariance import Flat, Sphere
from cobaya_pclcov.io.maps.builtin_masks import hsc_mask
from cobaya_pclcov.plots.masks import box_around, masks_figure


@pytest.mark.parametrize(
    ("sky", "arguments"),
    [
        ({}, ["-n", 400, "--methods", "knox", "exact"]),
        (FLAT, ["--reference", "exact", "--methods", "inka"]),
    ],
    ids=["sphere", "flat"],
)
def test_validate(sky, arguments):
    pclcov("validate", make_info(b_modes=True, **sky), "--tolerance", 0.03, *arguments)
    lines = Path("run_validation/summary.md").read_text().splitlines()
    rows = {
        tuple(cells[:2]): cells[2:]
        for cells in ([c.strip() for c in r.split("|")[1:]] for r in lines)
    }
    assert float(rows[arguments[-1], "00"][3]) == pytest.approx(1, abs=0.1)
    assert ("method", "σ(sigma8)") in rows
    assert len(list(Path("run_validation").glob("*.png"))) == 5


@pytest.mark.parametrize(
    ("sky", "sampler"),
    [
        (FLAT, {"cobaya_pclcov.GridScan": {"points": 12}}),
        ({}, {"mcmc": {"max_samples": 300, "seed": 1}}),
    ],
    ids=["grid", "chain"],
)
def test_plot(sky, sampler, caplog):
    params = {
        "g1_bias": {"prior": [0.5, 3], "ref": 1.3, "proposal": 0.05},
        "sigma8": PRIORS["sigma8"],
    }
    info = make_info(params=params, theory=INTERPOLATED, data="noisy", **sky)
    info |= {"sampler": sampler, "output": "chains/run"}
    _, finished = run(info)
    pclcov("plot", info)
    assert {p.stem for p in Path("run_plots").iterdir()} == {
        "masks",
        "nz",
        "spectra",
        "correlation",
        "contours",
    }
    assert f"Best fit: χ² = {finished.products()['sample']['chi2'].min():.1f} for" in caplog.text


def test_a_small_field_fills_the_figure_of_masks():
    longitude, latitude = hp.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
    mask = (np.abs((longitude + 180) % 360 - 180) < 8) & (np.abs(latitude + 30) < 4)
    np.testing.assert_allclose(box_around(Sphere(64), mask), [[-10, 10], [-35, -25]], atol=0.8)


def panel_of(geometry, mask, wcs=None):
    fields = {"s1": SimpleNamespace(mask=mask, mask_digest="")}
    workspace = SimpleNamespace(geometry=geometry, fields=fields)
    return masks_figure(workspace, "equatorial", wcs).axes[0]


@pytest.mark.parametrize("pole", [1, -1])
def test_a_field_at_a_pole_is_drawn_about_it(pole):
    _, latitude = hp.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
    panel = panel_of(Sphere(64), 1.0 * (pole * latitude > 80))
    assert panel.name == "polar"
    np.testing.assert_allclose(panel.get_ylim(), [90 * pole, 79 * pole], atol=1)


def test_a_flat_mask_has_the_coordinates_of_the_sky():
    image = hsc_mask(0)
    panel = panel_of(Flat(image.values.shape, (1e-4, 1e-4)), image.values, image.wcs)
    assert panel.wcs is image.wcs
    assert [angle.get_axislabel() for angle in panel.coords] == ["RA [deg]", "Dec [deg]"]
