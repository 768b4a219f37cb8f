"""One evaluation of the paper's posterior through Cobaya, beside plain CCL."""

import os
import subprocess
import sys
from itertools import combinations_with_replacement

import numpy as np
import pyccl as ccl
from cobaya import get_model
from common import LIKELIHOOD, arguments, ccl_cosmology, paper_info, timed
from scipy.interpolate import CubicSpline

ELLS = np.arange(1536)


def plain_ccl(point, converged=False):
    """The ten spectra: at 100 multipoles and a spline, or with no shortcut at all."""
    cosmo = ccl_cosmology({"omegab": 0.045, "H0": 67, "ns": 0.96, "w": -1} | point)
    z, tracers = np.linspace(0, 2, 2000 if converged else 300), []
    for mean in (0.75, 0.95):
        nz = z, np.exp(-0.5 * ((z - mean) / 0.13) ** 2)
        tracers.append(ccl.NumberCountsTracer(cosmo, dndz=nz, bias=(z, 0 * z + 1), has_rsd=False))
        tracers.append(ccl.WeakLensingTracer(cosmo, dndz=nz, n_samples=1024 if converged else 256))
    nodes = ELLS if converged else np.unique(np.geomspace(1, 1536, 130).astype(int)) - 1
    pairs = combinations_with_replacement(tracers, 2)
    return [CubicSpline(nodes, ccl.angular_cl(cosmo, *pair, nodes))(ELLS) for pair in pairs]


def median_ms(job, points):
    return 1e3 * np.median([timed(job, point)[1] for point in points])


def draw(count, **ranges):
    rng = np.random.default_rng(count)
    ranges = {"omegam": (0.2, 0.5), "sigma8": (0.65, 1.05)} | ranges
    return [{name: rng.uniform(*ends) for name, ends in ranges.items()} for _ in range(count)]


def model_with(masks, **priors):
    info = paper_info(masks)
    info["params"] |= {name: {"prior": list(ends)} for name, ends in priors.items()}
    return get_model({key: info[key] for key in ("theory", "likelihood", "params")})


def main():
    masks = arguments(__doc__).masks
    model = model_with(masks)
    ours, peer = median_ms(model.logposterior, draw(500)), median_ms(plain_ccl, draw(10))
    print(f"New (Ωm, σ8): {ours:.2f} ms; plain CCL {peer:.0f} ms; {peer / ours:.0f}× faster")
    busy = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"])
        for _ in range(os.cpu_count() - 1)
    ]
    try:
        crowded = median_ms(model.logposterior, draw(500))
    finally:
        for process in busy:
            process.kill()
    print(f"With all other cores busy: {crowded:.2f} ms; {crowded / ours:.2f}× as long")

    likelihood, errors = model.likelihood[LIKELIHOOD], []
    corners = [{"omegam": m, "sigma8": s} for m in (0.2, 0.5) for s in (0.65, 1.05)]
    for point in corners + draw(8):
        model.logposterior(point)
        spectra = zip(likelihood._fiducial.windows, plain_ccl(point, converged=True), strict=True)
        residual = likelihood.theory_vector() - np.concatenate([w.weights @ c for w, c in spectra])
        errors.append(residual @ np.linalg.solve(likelihood.covariance_matrix, residual))
    print(f"Δχ² against converged CCL, at 4 corners and 8 random points: at most {max(errors):.4f}")

    nuisance = {f"{n}_dz": (-0.05, 0.05) for n in ("g1", "s1", "g2", "s2")}
    nuisance |= {"g1_bias": (0.5, 2), "s1_m": (-0.1, 0.1), "A_IA": (-2, 2)}
    points = draw(500, omegam=(0.3, 0.3), sigma8=(0.8, 0.8), **nuisance)
    print(
        "Seven nuisance parameters alone: "
        f"{median_ms(model_with(masks, **nuisance).logposterior, points):.2f} ms"
    )


if __name__ == "__main__":
    main()
