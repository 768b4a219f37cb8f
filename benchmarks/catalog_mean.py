"""The integral constraint: lenses on 225 deg², with shear and a lensing map, against Poisson mocks.

Each mock draws a Gaussian sky and new lenses from 1 + δ, and counts them against their own mean.
"""

import os

import numpy as np
from astropy.table import Table
from cobaya.input import update_info
from common import LIKELIHOOD, arguments, paper_info

from cobaya_pclcov.analysis.simulated import gaussian_sky
from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.covariance import Estimator
from cobaya_pclcov.covariance.off_grid.base import Sums
from cobaya_pclcov.covariance.off_grid.point_sets import at_places, to_modes

NSIDE, LMAX, SIDE, ROWS, RANDOMS, MOCKS = 64, 128, np.radians(15), 3000, 50, 1500
COLUMNS = {"ra": "RA", "dec": "DEC"}


def scattered(count, rng):
    sines = rng.uniform(-np.sin(SIDE / 2), np.sin(SIDE / 2), count)
    return np.column_stack([np.arccos(sines), rng.uniform(0, SIDE, count)])


def write(name, count, rng):
    theta, phi = np.degrees(scattered(count, rng)).T
    e1, e2 = 0.01 * rng.normal(size=(2, count))
    Table({"RA": phi, "DEC": 90 - theta, "E1": e1, "E2": e2}).write(name, overwrite=True)
    return {"file": name, **COLUMNS}


def analysis_of(tracers, windows):
    options = {"nside": NSIDE, "lmax": LMAX, "bandpowers": {"width": 24}, "scale_cuts": None}
    options["spectra"] = [["g", "g"], ["g", "s"], ["g", "k"]]
    info = paper_info(None, tracers=tracers, windows=windows, b_modes=True, **options)
    info["likelihood"][LIKELIHOOD]["covariance"] = {"method": "auto"}
    return load_analysis(update_info(info), None)


def mocks(analysis, rng):
    survey = analysis.survey
    sky = gaussian_sky(survey, analysis.fiducial.signal)
    estimator = Estimator(survey.workspace, analysis.selection.spectra)
    mask = survey.sky.catalogs["g"].mask.modes(LMAX)
    for index in range(MOCKS):
        places = scattered(2 * ROWS, rng)
        density = 1 + at_places(places, dict(sky.coefficients(index))["g"])[0]
        places = places[2 * rng.random(len(places)) < density]
        alpha = len(places) / (RANDOMS * ROWS)
        modes = to_modes(places, np.ones((1, len(places))), LMAX) / alpha - mask
        noise = (len(places) / alpha**2 + RANDOMS * ROWS) / (4 * np.pi)
        yield estimator(sky.draw(index) | {"g": Sums(modes, noise)})


def main():
    arguments(__doc__)
    os.chdir(os.environ["PCLCOV_CACHE"])
    rng = np.random.default_rng(0)
    np.save("sky.npy", np.ones(12 * NSIDE**2))
    lenses = {
        "catalog": write("g.fits", ROWS, rng),
        "randoms": write("r.fits", RANDOMS * ROWS, rng),
    }
    sources = write("s.fits", ROWS, rng) | {"e1": "E1", "e2": "E2"}
    tracers = {
        "g": {"type": "density", "nz": {"mean": 0.5, "sigma": 0.1}, "bias": 1.5} | lenses,
        "s": {"type": "shear", "nz": {"mean": 0.9, "sigma": 0.15}, "catalog": sources},
        "k": {"type": "cmb_lensing", "mask": "sky.npy", "noise": 1e-8},
    }
    analysis, without = (analysis_of(tracers, windows) for windows in ("pixel", "namaster"))
    vectors = np.array(list(mocks(analysis, rng)))
    scatter = vectors.std(axis=0, ddof=1)
    print(f"The mocks' noise: {MOCKS**-0.5:.3f} σ on a mean, {(2 * MOCKS) ** -0.5:.1%} on σ")
    np.set_printoptions(precision=2, suppress=True, sign="+")
    for label, one in (("pixel", analysis), ("namaster", without)):
        offsets = (vectors.mean(axis=0) - one.fiducial.vector) / scatter
        errors = np.sqrt(np.diag(one.covariance.matrix)) / scatter - 1
        for block, place in one.selection:
            print(label, block.spectrum.label, "offset", offsets[place], "σ", errors[place])


if __name__ == "__main__":
    main()
