"""The mean and errors of catalogue bandpowers, against simulations of two kinds.

The first are those of `pclcov simulate`, at fixed positions. The second are new mock catalogues
each time, with lenses that are drawn from 1 + δ: the covariance does not model their noise
as they draw it.
"""

import os
from pathlib import Path

import numpy as np
from astropy.io import fits
from cobaya.input import update_info
from common import LIKELIHOOD, arguments, paper_info

from cobaya_pclcov.analysis.mock_catalogs import save_catalogs
from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.covariance import Estimator, Workspace
from cobaya_pclcov.covariance.fields import OffGridField
from cobaya_pclcov.covariance.off_grid.galaxies import Counts, Shapes
from cobaya_pclcov.covariance.off_grid.point_sets import PointSet, Rows
from cobaya_pclcov.covariance.pixel_workspace import for_windows

NSIDE, LMAX, ROWS, FIXED, NEW = 32, 63, 20000, 2000, 500
PLACES = {"ra": "RA", "dec": "DEC"}
LENSES = {"type": "density", "nz": {"mean": 0.4, "sigma": 0.08}, "bias": 1.5}
SOURCES = {"type": "shear", "nz": {"mean": 0.9, "sigma": 0.15}}


def analysis_of(tracers, **options):
    common = {"bandpowers": {"lmin": 2, "width": 12, "lmax": LMAX}, "scale_cuts": None}
    info = paper_info(None, tracers=tracers, b_modes=True, **common | options)
    info["likelihood"][LIKELIHOOD]["covariance"] = {"method": "auto"}
    return load_analysis(update_info(info), None)


def points_in(name):
    data = fits.getdata(f"mock/{name}.fits")
    places = np.radians([90 - data["DEC"], data["RA"]]).T.copy()
    if "E1" in data.names:
        weights = data["WEIGHT"].astype(float)
        rows = Rows(places, weights, weights * np.array([data["E1"], data["E2"]]))
    else:
        rows = Rows(places, np.ones(len(data)), np.ones((1, len(data))))
    return PointSet(name, lambda _: iter([rows]), lambda job, *given: job(*given), NSIDE, LMAX)


def new_mock(maps, analysis, index):
    """Its bandpowers less its own prediction, by its own windows."""
    save_catalogs(maps.fiducial, index, ROWS, Path("mock"))
    counts = Counts(points_in("g_catalog"), points_in("g_randoms"))
    off_grid, survey = {"g": counts, "s": Shapes(points_in("s_catalog"))}, analysis.survey
    fields = {"g": OffGridField(counts, 0, is_centred=True), "s": OffGridField(off_grid["s"], 2)}
    workspace, spectra = (
        Workspace(survey.geometry, fields, survey.bands),
        analysis.selection.spectra,
    )
    data = Estimator(workspace, spectra)({name: x.measure() for name, x in off_grid.items()})
    return data - expected(workspace, analysis)


def expected(workspace, analysis):
    """Of a simulated sky, which ends at 1.5 lmax."""
    spectra, signal = analysis.selection.spectra, analysis.fiducial.signal
    pixels = for_windows(workspace, analysis.survey.signal_geometry, spectra)
    return np.concatenate([pixels.window(s).weights @ signal[s.pair] for s in spectra])


def report(label, residuals, analysis):
    matrix = analysis.covariance.matrix
    sigma = np.sqrt(np.diag(matrix))
    errors = sigma / residuals.std(axis=0, ddof=1) - 1
    chi2 = np.mean(residuals * np.linalg.solve(matrix, residuals.T).T)
    offsets = residuals.mean(axis=0) / sigma
    second, first = offsets[np.argsort(np.abs(offsets))[-2:]]
    worst = np.abs(errors) == np.abs(errors).max()
    print(
        f"{label}: offset {first:+.3f} σ ({analysis.selection.describe(offsets == first)}), then "
        f"{second:+.3f} σ; errors "
        f"{np.sqrt(np.mean(errors**2)):.1%} rms, {errors[worst][0]:+.1%} worst "
        f"({analysis.selection.describe(worst)}; noise "
        f"{(2 * len(residuals)) ** -0.5:.1%}); χ² / N {chi2:.3f}",
        flush=True,
    )


def main():
    arguments(__doc__)
    os.chdir(os.environ["PCLCOV_CACHE"])
    mask = {"mask": {"survey": "lsst", "seed": 1}, "number_density": 1}
    catalogs = {
        "g": LENSES | {"catalog": {"file": "mock/g_catalog.fits", **PLACES}},
        "s": SOURCES | {"catalog": {"file": "mock/s_catalog.fits", **PLACES}},
    }
    catalogs["g"]["randoms"] = {"file": "mock/g_randoms.fits", **PLACES}
    catalogs["s"]["catalog"] |= {"weight": "WEIGHT", "e1": "E1", "e2": "E2"}
    for sigma_e in (0.28, 0.004):
        maps = analysis_of(
            {"g": LENSES | mask, "s": SOURCES | mask | {"sigma_e": sigma_e}}, nside=NSIDE
        )
        save_catalogs(maps.fiducial, 0, ROWS, Path("mock"))
        analysis = analysis_of(catalogs, nside=None, lmax=LMAX)
        residuals = simulated_vectors(analysis.fiducial, FIXED)
        residuals -= expected(analysis.survey.workspace, analysis)
        report(f"σ_e {sigma_e}, fixed positions", residuals, analysis)
        residuals = np.array([new_mock(maps, analysis, index) for index in range(NEW)])
        report(f"σ_e {sigma_e}, new mocks", residuals, analysis)


if __name__ == "__main__":
    main()
