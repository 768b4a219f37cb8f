"""The non-Gaussian terms of 5 + 5 bins beside plain CCL, their convergence, and their effect."""

import sys
from contextlib import suppress
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from common import arguments, measure, paper_info, timed, tomography

sys.path.append(str(Path(__file__).parents[1] / "tests"))

BANDS = {"bandpowers": {"lmin": 20, "count": 20, "spacing": "log"}, "scale_cuts": None}
TERMS = ["ssc", "connected"]
SAMPLE = 12


def analysis_of(info):
    from cobaya.input import update_info

    from cobaya_pclcov.commands.loading import load_analysis

    return load_analysis(update_info(info), None)


def ours(info, terms, refined=None):
    """The matrices and the seconds, after the masks are read and the windows known."""
    from cobaya_pclcov.analysis import non_gaussian
    from cobaya_pclcov.io import cache

    fiducial = analysis_of(info).fiducial
    _ = fiducial.windows, fiducial.tables
    if refined:
        module = sys.modules[f"cobaya_pclcov.{refined[0]}"]
        setattr(module, refined[1], getattr(module, refined[1]) * refined[2])
        cache.FORMAT = refined
    return timed(non_gaussian.non_gaussian_terms, fiducial, terms)


def plain_ccl(info):
    """Seconds for the halo model and for one block, and the number of blocks."""
    import healpy as hp
    import pyccl as ccl
    from halo_reference import PlainCcl

    survey, z = analysis_of(info).survey, np.linspace(0, 2.5, 300)
    cosmo = ccl.Cosmology(Omega_c=0.27, Omega_b=0.045, h=0.67, n_s=0.96, sigma8=0.8402)
    cosmo.compute_linear_power()
    tracers = {}
    for name, tracer in survey.tracers.items():
        nz, mask = (z, tracer.nz(z)), hp.ud_grade(survey.sky.masks[name], 128)
        counts = ccl.NumberCountsTracer(cosmo, dndz=nz, bias=(z, z**0), has_rsd=False)
        shear = ccl.WeakLensingTracer(cosmo, dndz=nz)
        tracers[name] = (shear, None, mask) if tracer.spin else (counts, tracer.bias, mask)
    peer, once = timed(PlainCcl, cosmo, tracers)
    blocks = list(combinations_with_replacement(survey.selection.pairs, 2))
    ells, window = survey.selection.blocks[0].ells, np.ones(384) / (4 * np.pi)

    def block(names):
        with suppress(ccl.CCLError):  # it fails where two n(z) do not overlap; that counts as done
            peer.ssc(names, ells, window), peer.connected(names, ells, 0.27)

    chosen = np.random.default_rng(0).choice(len(blocks), SAMPLE, replace=False)
    return once, np.mean([timed(block, sum(blocks[i], ()))[1] for i in chosen]), len(blocks)


def gaussian_matrix(info):
    return analysis_of(info).covariance.matrix


def parameter_errors(info):
    """Fisher errors of Ωm and σ8."""
    analysis = analysis_of(info)
    fiducial, slopes = analysis.fiducial, []
    for name, centre in fiducial.sampled.items():
        above, below = (analysis.model_at({name: centre + step}) for step in (0.002, -0.002))
        slopes.append(analysis.whitening.whiten(above - below) / 0.004)
    return np.sqrt(np.diag(np.linalg.inv(np.dot(slopes, np.transpose(slopes)))))


def main():
    masks = arguments(__doc__).masks
    info = paper_info(None, nside=1024, mask_iterations=0, tracers=tomography(5), **BANDS)
    measure(ours, info, [])  # fills the cache with the windows
    _, without = measure(ours, info, [])
    (terms, seconds), memory = measure(ours, info, TERMS)
    print(f"5 + 5 bins at nside 1024: {seconds:.1f} s, and {memory - without:.2f} GB more")
    (once, each, count), _ = measure(plain_ccl, info)
    peer = once + each * count
    print(
        f"Plain CCL: {once:.1f} s for the halo model, and {each:.2f} s for each of {count} blocks "
        f"(from {SAMPLE}), without mask spectra: {peer:.0f} s; {peer / seconds:.0f}× slower"
    )
    gaussian, added = measure(gaussian_matrix, info)[0], sum(terms.values())
    sigma, variance = np.sqrt(np.diag(gaussian + added)), np.diag(added)
    lowest = np.linalg.eigvalsh((gaussian + added) / np.outer(sigma, sigma))[0]
    print(f"The lowest eigenvalue of the sum's correlation matrix is {lowest:.2g}")
    for refined in (
        ("covariance.non_gaussian.terms", "CHI_STEP", 0.5),
        ("spectra.halo_model", "K_STEP", 0.5),
        ("spectra.halo_model", "Z_STEP", 0.5),
        ("covariance.geometry.sphere", "_OUTLINE", 2),
    ):
        finer = np.diag(sum(measure(ours, info, TERMS, refined)[0][0].values()))
        change, own = (np.abs(finer - variance) / (2 * total) for total in (sigma**2, variance))
        print(
            f"{refined[1]} × {refined[2]}: σ changes by at most {change.max():.2%}, and that of "
            f"the terms alone by {own.max():.2%}"
        )
    for terms in (False, ["ssc"], ["connected"], True):
        info = paper_info(masks, covariance={"method": "nka", "non_gaussian": terms})
        print(f"The paper's survey, non_gaussian {terms}: σ = {measure(parameter_errors, info)[0]}")


if __name__ == "__main__":
    main()
