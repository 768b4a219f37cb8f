"""Ten million sources to ℓ = 2000, from the file to bandpowers and covariance, beside NaMaster."""

import logging
import os
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from common import LIKELIHOOD, arguments, has_namaster, measure, paper_info, timed

from cobaya_pclcov.covariance import Bands, Sphere
from cobaya_pclcov.io.maps.builtin_masks import lsst_mask
from cobaya_pclcov.simulations.mock_survey import MockSurvey

LMAX, NAMES = 2000, ("RA", "DEC", "W", "E1", "E2")
BANDS = Bands.logarithmic(20, LMAX, 20)


def write_catalog(count):
    """Shape noise on the built-in footprint."""
    rng = np.random.default_rng(0)
    theta, phi = np.degrees(
        MockSurvey(Sphere(512), lsst_mask(1, 512).average(512), rng).randoms(count)
    ).T
    values = phi, 90 - theta, rng.uniform(0.5, 1.5, count), *0.28 * rng.normal(size=(2, count))
    columns = [fits.Column(name, "D", array=x) for name, x in zip(NAMES, values, strict=True)]
    fits.BinTableHDU.from_columns(columns).writeto("sources.fits", overwrite=True)


def ours(method):
    """From an empty cache, with the Boltzmann run and the windows."""
    from cobaya.input import update_info

    from cobaya_pclcov.commands.loading import load_analysis

    logging.basicConfig(level=logging.INFO, format="%(relativeCreated)8d ms  %(message)s")
    os.environ["PCLCOV_CACHE"] = tempfile.mkdtemp(dir=".")
    catalog = dict(zip(("ra", "dec", "weight", "e1", "e2"), NAMES, strict=True))
    tracer = {"type": "shear", "nz": {"mean": 0.95, "sigma": 0.13}}
    tracer["catalog"] = catalog | {"file": "sources.fits"}
    info = paper_info(None, nside=None, lmax=LMAX, tracers={"s": tracer}, scale_cuts=None)
    info["likelihood"][LIKELIHOOD] |= {"data": "maps", "bandpowers": {"edges": list(BANDS.edges)}}
    info["likelihood"][LIKELIHOOD]["covariance"] = {"method": method, "non_gaussian": False}

    def run():
        analysis = load_analysis(update_info(info), None)
        sigma = np.sqrt(np.diag(analysis.covariance.matrix))
        return analysis.data, sigma, analysis.fiducial.windows, analysis.fiducial.signal["s", "s"]

    return timed(run)


def namaster(signal):
    import pymaster as nmt

    def run():
        data = fits.getdata("sources.fits")
        ra, dec, weights, *shapes = (data[name] for name in NAMES)
        options = {"lmax_mask": 2 * LMAX, "spin": 2, "lonlat": True, "retain_catalog": True}
        field = nmt.NmtFieldCatalog([ra, dec], weights, shapes, LMAX, **options)
        edges = BANDS.edges.astype(int)
        space = nmt.NmtWorkspace.from_fields(
            field, field, nmt.NmtBin.from_edges(edges[:-1], edges[1:])
        )
        bandpowers = space.decouple_cell(nmt.compute_coupled_cell(field, field))[0]
        space.get_bandpower_windows()
        guess = np.outer([1, 0, 0, 0], signal[: LMAX + 1])
        spectra = nmt.get_iNKA_cell(field, field, guess, space)
        couplings = nmt.NmtCovarianceWorkspace.from_fields(field, field)
        matrix = couplings.gaussian_covariance(*[spectra] * 4, space)
        return bandpowers, np.sqrt(np.diag(matrix)[::4])

    return timed(run)


def main():
    sizes = arguments(__doc__, millions=("80,20,10", "of sources; NaMaster gets the last")).millions
    os.chdir(os.environ["PCLCOV_CACHE"])
    for millions in map(int, sizes.split(",")):
        measure(write_catalog, count := millions * 10**6)
        ((data, sigma, _, signal), own), memory = measure(ours, "auto")
        print(f"{count:,} sources: {own:.1f} s, {memory:.2f} GB", flush=True)
    if has_namaster():
        ((bandpowers, errors), seconds), memory = measure(namaster, signal)
        print(f"NaMaster: {seconds:.0f} s, {memory:.2f} GB; {seconds / own:.1f}× as long")
        print(f"Its bandpowers differ by {np.abs((bandpowers - data) / sigma).max():.1e} σ")
        print("Its errors over ours:", np.round(errors / sigma, 3))
    Path("sources.fits").unlink()


if __name__ == "__main__":
    main()
