"""5 + 5 bins on six weighted masks, from files to windows and covariance: `auto` beside `inka` at
nside 1024, and `auto` at nside 4096 without mask iterations. That needs 5 GB of disk."""

import logging
import os
import sys

import numpy as np
from common import LIKELIHOOD, arguments, measure, paper_info, timed, tomography

OPTIONS = {4096: {"mask_iterations": 0}}


def write_masks(nside):
    """A completeness for the lenses, and counts of galaxies for each source bin."""
    from astropy.io import fits

    from cobaya_pclcov.io.maps.builtin_masks import lsst_mask

    footprint = lsst_mask(0, nside).average(nside)
    inside = np.flatnonzero(footprint)
    for seed in range(6):
        rng, weights = np.random.default_rng(seed), np.zeros(len(footprint), "f4")
        depth = 1 + 0.2 * np.sin(inside * (40 + seed) / len(footprint))
        weights[inside] = rng.poisson(1.5 * (4096 / nside) ** 2 * depth) if seed else depth / 1.2
        header = fits.Header({"ORDERING": "RING", "NSIDE": nside})
        fits.writeto(f"mask{nside}_{seed}.fits", weights, header, overwrite=True)


def make_info(nside, method):
    tracers = tomography(5)
    for name, tracer in tracers.items():
        tracer["mask"] = f"mask{nside}_{int(name[1]) + 1 if name[0] == 's' else 0}.fits"
        tracer["n_galaxies"] = 4e7 * tracer.pop("number_density")
    bands = {"lmin": 20, "lmax": 2 * nside - 1, "count": 20, "spacing": "log"}
    info = paper_info(None, nside=nside, tracers=tracers, bandpowers=bands, scale_cuts=None)
    info["likelihood"][LIKELIHOOD] |= {"covariance": {"method": method}} | OPTIONS.get(nside, {})
    return info


def start_up(info):
    from cobaya.input import update_info

    from cobaya_pclcov.commands.loading import load_analysis

    logging.basicConfig(level=logging.INFO, format="%(relativeCreated)8d ms  %(message)s")
    os.environ["PCLCOV_CACHE"] = f"cache{os.getpid()}"
    return timed(lambda: len(load_analysis(update_info(info), None).gaussian.data))


def main():
    runs = {1024: ("auto", "inka"), 4096: ("auto",)}
    chosen = [int(sys.argv.pop(1))] if sys.argv[1:2] in (["1024"], ["4096"]) else runs
    arguments(f"{__doc__} A first argument of 1024 or 4096 runs only that.")
    os.chdir(os.environ["PCLCOV_CACHE"])
    for nside in chosen:
        measure(write_masks, nside)
        for method in runs[nside]:
            (points, seconds), memory = measure(start_up, make_info(nside, method))
            print(f"nside {nside}, {method}, {points} points: {seconds:.0f} s, {memory:.1f} GB")


if __name__ == "__main__":
    main()
