"""A step in all parameters for 5 + 5 bins with every term on, beside plain CCL with those terms."""

import sys
from pathlib import Path

import numpy as np
from cobaya import get_model
from common import LIKELIHOOD, arguments, ccl_cosmology, timed, tomography

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from ccl_model import ccl_spectra

THEORY, LMAX = "cobaya_pclcov.CCL", 200
COSMOLOGY = {  # fiducial, half the prior's width, a step
    "omegam": (0.315, 0.08, 1e-3),
    "omegab": (0.049, 0.005, 2e-4),
    "H0": (67.5, 7, 0.2),
    "ns": (0.965, 0.06, 1e-3),
    "sigma8": (0.81, 0.15, 1e-3),
    "w": (-1, 0.4, 5e-3),
}
LENS = {"bias": 1.5, "b2": 0.3, "bs2": -0.3, "bk2": 0.2, "magnification": 0.6, "stretch": 1}
NUISANCE = {f"g{i}_{key}": (x, 0.4, 0.01) for i in range(5) for key, x in LENS.items()}
NUISANCE |= {f"g{i}_shot": (0, 1e-8, 1e-10) for i in range(5)}
NUISANCE |= {f"{kind}{i}_dz": (0, 0.01, 1e-3) for kind in "gs" for i in range(5)}
SOURCE = {"m": (0, 0.02, 1e-3), "stretch": (1, 0.1, 0.01), "A_IA": (0.6, 2, 0.02)}
NUISANCE |= {f"s{i}_{key}": x for i in range(5) for key, x in SOURCE.items()}
NUISANCE |= dict.fromkeys(("eta_IA", "A2_IA", "eta2_IA", "bias_TA"), (0.5, 2, 0.02))
PARAMETERS = COSMOLOGY | NUISANCE


def make_info():
    tracers = tomography(5)
    for i in range(5):
        tracers[f"g{i}"]["rsd"] = True
    likelihood = {"nside": 512, "mask_iterations": 0, "tracers": tracers, "b_modes": True}
    likelihood["bandpowers"] = {"lmin": 20, "count": 20, "spacing": "log"}
    likelihood |= {"scale_cuts": {"lmax": 1024, "kmax": 0.3}, "non_limber": {"lmax": LMAX}}
    likelihood["covariance"] = {"method": "corrected"}
    likelihood["fiducial"] = {name: x for name, (x, _, _) in PARAMETERS.items()}
    params = {name: {"prior": [x - half, x + half]} for name, (x, half, _) in PARAMETERS.items()}
    return {"theory": {THEORY: {}}, "likelihood": {LIKELIHOOD: likelihood}, "params": params}


def plain_ccl(tracers, p, ells):
    """With CCL's default sampling, and only as many multipoles as a spline needs."""
    z = np.linspace(0, 2.6, 400)
    return ccl_spectra(ccl_cosmology(p), tracers, p, ells, non_limber=LMAX, z=z, samples=256)


def main():
    arguments(__doc__)
    model, start_up = timed(get_model, make_info())
    likelihood, source = model.likelihood[LIKELIHOOD], model.theory[THEORY]._source
    print(f"Start-up: {start_up:.0f} s. {source.interpolant.report}.")
    rng, ratios = np.random.default_rng(0), []
    ells = np.unique(np.geomspace(10, 1535, 40).astype(int))

    def near(names):
        return {n: x + (n in names) * step * rng.normal() for n, (x, _, step) in PARAMETERS.items()}

    def step(names):
        return np.median([timed(model.logposterior, near(names))[1] for _ in range(60)])

    for _ in range(3):
        ours, point = step(PARAMETERS), near(PARAMETERS)
        _, peer = timed(plain_ccl, likelihood._survey.tracers, point, ells)
        ratios.append(peer / ours)
    source.report()
    print(
        f"A step in all {len(PARAMETERS)} parameters: {1e3 * ours:.1f} ms; plain CCL {peer:.1f} s"
    )
    print(f"{min(ratios):.0f} to {max(ratios):.0f} times faster")
    print(f"A step in the nuisance parameters: {1e3 * step(NUISANCE):.1f} ms")


if __name__ == "__main__":
    main()
