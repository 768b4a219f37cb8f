"""`auto` and the windows against simulations, on four kinds of mask. Needs the paper's masks."""

import logging
import os

import healpy as hp
import numpy as np
from cobaya.input import update_info
from common import LIKELIHOOD, arguments, paper_info

from cobaya_pclcov.analysis.simulated import simulated_vectors
from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.covariance.geometry import sphere
from cobaya_pclcov.simulations.comparison import Reference

NSIDE, N_SIMS = 64, 10000
CURVED = {"nside": NSIDE, "bandpowers": {"width": 8}, "scale_cuts": {"lmax": 2 * NSIDE}}


def one_bin(masks, mask, **options):
    info = paper_info(masks, covariance=None, b_modes=True, **options)
    tracers = info["likelihood"][LIKELIHOOD]["tracers"]
    info["likelihood"][LIKELIHOOD]["tracers"] = {
        n: tracers[n] | {"mask": mask} for n in ("g1", "s1")
    }
    return info


def rough_masks(masks, nside):
    """Counts of 1.5 galaxies a pixel, and a mask without 30% of its pixels."""
    rng, paper = np.random.default_rng(0), hp.read_map(masks / "mask_lss_sph1.fits.gz", dtype=float)
    smooth = hp.ud_grade(paper, nside)
    made = {"counts": rng.poisson(1.5 * smooth), "gaps": smooth * (rng.random(len(smooth)) > 0.3)}
    for name, values in ({"paper": smooth} | made).items():
        hp.write_map(f"{name}{nside}.fits", 1.0 * values, overwrite=True)
        yield name, f"{name}{nside}.fits"


def analysis_of(info, **changes):
    info = info | {"likelihood": {LIKELIHOOD: info["likelihood"][LIKELIHOOD] | changes}}
    return load_analysis(update_info(info), None)


def against_simulations(label, info, count):
    analysis = analysis_of(info)
    covariance = analysis.covariance.matrix
    vectors = simulated_vectors(analysis.fiducial, count)
    reference, points = Reference.from_simulations(vectors), np.arange(len(covariance))
    errors, chi2 = reference.sigma_error(covariance), reference.chi2(covariance, points)
    offsets = [
        np.abs((vectors.mean(axis=0) - each.fiducial.vector) / np.sqrt(np.diag(covariance))).max()
        for each in (analysis, analysis_of(info, windows="namaster"))
    ]
    inka = reference.sigma_error(analysis_of(info, covariance={"method": "inka"}).covariance.matrix)
    print(
        f"| {label} | {np.sqrt(np.mean(reference.noise**2)):.2%} | "
        f"{np.sqrt(np.mean(errors**2)):.2%}, {np.abs(errors).max():.1%} | "
        f"{'not PD' if chi2 is None else f'{chi2.mean() / len(points):.3f}'} | "
        f"{np.abs(inka).max():.0%} | {offsets[0]:.2f} | {offsets[1]:.2f} |"
    )


def against_exact(label, info):
    found = analysis_of(info).covariance.matrix
    exact = analysis_of(info, covariance={"method": "exact"}).covariance.matrix
    errors = np.sqrt(np.diag(found) / np.diag(exact)) - 1
    rms, chi2 = np.sqrt(np.mean(errors**2)), np.diag(np.linalg.solve(found, exact)).mean()
    print(f"{label} by exact: σ {rms:.2%} rms, {np.abs(errors).max():.1%} worst; χ²/N {chi2:.3f}")


def shortcut(label, info):
    """What σ loses at high resolution, where products of masks are not transformed to 2 lmax."""

    def errors(exact_up_to):
        sphere._EXACT_COVARIANCE = exact_up_to
        os.environ["PCLCOV_CACHE"] = f"{label}{exact_up_to}"
        return np.sqrt(np.diag(analysis_of(info).covariance.matrix))

    print(f"{label} at nside 512: σ changes by {np.abs(errors(0) / errors(512) - 1).max():.2%}")


def main():
    masks = arguments(__doc__).masks.absolute()
    os.chdir(os.environ["PCLCOV_CACHE"])
    logging.basicConfig(level=logging.INFO, filename="log.txt")
    print("| mask | noise | σ rms, worst | χ²/N | inka worst | mean/σ | by NaMaster's |")
    against_simulations("paper", paper_info(masks, covariance=None, b_modes=True, **CURVED), N_SIMS)
    for name, mask in list(rough_masks(masks, NSIDE))[1:]:
        against_simulations(name, one_bin(masks, mask, **CURVED), N_SIMS)
    flat = {"nside": None, "bandpowers": {"lmin": 120, "width": 240}, "scale_cuts": None}
    hsc = one_bin(masks, str(masks / "mask_hsc_vvds.fits.gz"), **flat)
    against_simulations("HSC", hsc, 2000)
    against_exact("HSC", hsc)
    options = {"nside": 512, "mask_iterations": 0, "scale_cuts": {"lmax": 1024}}
    options["bandpowers"] = {"lmin": 20, "count": 20, "spacing": "log"}
    for name, mask in rough_masks(masks, 512):
        info = one_bin(masks, mask, **options)
        info["likelihood"][LIKELIHOOD]["covariance"] = {"method": "corrected"}
        shortcut(name, info)


if __name__ == "__main__":
    main()
