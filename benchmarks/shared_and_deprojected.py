"""Templates, shared noise and shared rows: the mean and the errors against simulations.

The lenses are also drawn anew from 1 + δ, with new randoms, and with dust in their numbers.
"""

import os

import healpy as hp
import numpy as np
from astropy.table import Table
from catalog_accuracy import LENSES, PLACES, SOURCES, report
from cobaya.input import update_info
from common import LIKELIHOOD, arguments, paper_info

from cobaya_pclcov.analysis.simulated import gaussian_sky, simulated_vectors
from cobaya_pclcov.analysis.templates import Templates
from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.covariance import Estimator
from cobaya_pclcov.covariance.estimator.projectors import ModeProjector
from cobaya_pclcov.covariance.off_grid.base import Sums
from cobaya_pclcov.covariance.off_grid.point_sets import at_places, to_modes

NSIDE, LMAX, ROWS, CAP = 32, 41, 4000, 0.4
X, Y, Z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
DUST = np.array([X, np.sin(9 * Y), X * Y, np.cos(20 * Z + 9 * X), np.sin(5 * X), Z**0])


def scattered(count, rng):
    return np.column_stack([np.arccos(rng.uniform(CAP, 1, count)), rng.uniform(0, 6.2832, count)])


def write(name, count, rng):
    theta, phi = np.degrees(scattered(count, rng)).T
    e1, e2, p1, p2 = 0.01 * rng.normal(size=(4, count))
    columns = {"RA": phi, "DEC": 90 - theta, "E1": e1, "E2": e2, "P1": p1, "P2": p2}
    Table(columns | {"W": rng.uniform(0.3, 1.7, count), "N": np.arange(count)}).write(name)
    return {"file": name, **PLACES}


def halves(tracer, catalog, *changes):
    """Two tracers of `ROWS` rows each, of which half are the same."""
    return {
        name: tracer | {"catalog": catalog | change | {"select": {"N": [start, start + ROWS]}}}
        for name, start, change in zip("ab", (0, ROWS // 2), changes, strict=True)
    }


def analysis_of(tracers, **options):
    options |= {"bandpowers": {"width": 10, "lmax": LMAX}, "scale_cuts": None, "lmax": LMAX}
    info = paper_info(None, tracers=tracers, b_modes=True, **{"nside": None} | options)
    info["likelihood"][LIKELIHOOD]["covariance"] = {"method": "auto", "tolerance": 0.005}
    return load_analysis(update_info(info), None)


def expected(analysis):
    """Of a simulated sky, which ends where the signal's multipoles do."""
    pixels, signal = analysis.survey.pixel_workspace, analysis.fiducial.signal
    spectra = analysis.selection.spectra
    return np.concatenate([pixels.window(s).weights @ signal[s.pair] for s in spectra])


def poisson_mocks(analysis, rng, count):
    survey, signal = analysis.survey, analysis.fiducial.signal
    sky, templates = gaussian_sky(survey, signal), Templates(survey.templates()).read()
    spectra = analysis.selection.spectra
    estimator = Estimator(survey.workspace, spectra, templates=templates, signal=signal)
    n_randoms = len(survey.sky.catalogs["a"].mask_points.whole.weights)
    for index in range(count):
        places = scattered(5 * ROWS, rng)
        density = 1 + at_places(places, dict(sky.coefficients(index))["a"])[0]
        density += 0.03 * DUST[1, hp.ang2pix(NSIDE, *places.T)]
        places = places[2 * rng.random(len(places)) < density]
        randoms = scattered(n_randoms, rng)
        rows = DUST[[*range(len(DUST)), -1]][:, hp.ang2pix(NSIDE, *randoms.T)]
        modes = np.vstack([to_modes(randoms, row[None], LMAX) for row in rows[:-1]])
        mask, self_pairs = modes[-1:], rows @ rows.T * (LMAX + 1) ** 2 / (4 * np.pi)
        # The templates are read at the new randoms; the windows and the biases stay the first's.
        projector = ModeProjector(np.vstack([modes, mask]), self_pairs)
        estimator._projectors = dict.fromkeys("ab", projector)
        alpha, sums = ROWS / n_randoms, {}
        for name, start in (("a", 0), ("b", ROWS // 2)):
            modes = to_modes(places[start : start + ROWS], np.ones((1, ROWS)), LMAX) / alpha - mask
            sums[name] = Sums(modes, (ROWS / alpha**2 + n_randoms) / (4 * np.pi))
        yield estimator(sums)


def main():
    given = arguments(
        __doc__,
        case=("", "only the cases whose names hold this"),
        count=(8000, "of simulations; the mocks are half as many"),
    )
    chosen = given.case
    os.chdir(os.environ["PCLCOV_CACHE"])
    rng = np.random.default_rng(0)
    for index, values in enumerate(DUST):
        hp.write_map(f"dust{index}.fits", values, coord="C", dtype=float)
    hp.write_map("mask.fits", np.clip(3 * Z, 0, 1), coord="C", dtype=float)
    np.savetxt("shared.txt", [(ell, 6e-7 * np.cos(ell / 25)) for ell in range(3 * NSIDE)])
    shapes = write("s.fits", 2 * ROWS, rng) | {"e1": "E1", "e2": "E2", "weight": "W"}
    psf = [{"columns": ["P1", "P2"]}, ["dust[0-2].fits", "dust[3-5].fits"]]
    other = {"weight": "W * W", "e1": "E1 + P2 / 2"}
    lenses = LENSES | {"randoms": write("r.fits", 4 * ROWS, rng), "templates": "dust*.fits"}
    kappa = {"type": "cmb_lensing", "mask": "mask.fits", "noise": 7e-7, "templates": "dust*.fits"}
    rotated = kappa | {"mask": {"file": "mask.fits", "frame": "ecliptic"}}
    shared = {"shared_noise": [{"tracers": ["a", "b"], "noise": "shared.txt"}], "nside": NSIDE}
    cases = {
        "sources": analysis_of(halves(SOURCES | {"templates": psf}, shapes, {}, other)),
        "lenses": analysis_of(halves(lenses, write("g.fits", 2 * ROWS, rng), {}, {})),
        "maps": analysis_of({"a": kappa, "b": kappa}, **shared),
        "a rotated map": analysis_of({"a": kappa, "b": rotated}, frame="equatorial", **shared),
    }
    for label, analysis in cases.items():
        if chosen in label:
            vectors = simulated_vectors(analysis.fiducial, given.count)
            report(label, vectors - expected(analysis), analysis)
    if chosen in "Poisson":
        mocks = np.array(list(poisson_mocks(cases["lenses"], rng, given.count // 2)))
        report("Poisson lenses", mocks - expected(cases["lenses"]), cases["lenses"])


if __name__ == "__main__":
    main()
