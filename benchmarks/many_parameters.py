"""A step in eight cosmological parameters for 5 + 5 bins, beside plain CCL, and its accuracy.

With `--only start-up` it times the interpolation alone, for whichever checkout is on PYTHONPATH.
"""

import logging
import time
from itertools import combinations_with_replacement

import numpy as np
import pyccl as ccl
from cobaya import get_model, run
from common import LIKELIHOOD, arguments, timed, tomography
from scipy.interpolate import CubicSpline

THEORY = "cobaya_pclcov.CCL"
PRIORS = {  # low, high, fiducial, proposal
    "omch2": (0.08, 0.16, 0.12, 0.002),
    "ombh2": (0.020, 0.025, 0.0224, 0.0005),
    "H0": (60, 76, 67.5, 0.5),
    "mnu": (0, 0.4, 0.1, 0.03),
    "w": (-1.5, -0.5, -1, 0.02),
    "wa": (-1, 0.45, 0, 0.1),
    "S8": (0.6, 1.0, 0.83, 0.002),
    "ns": (0.9, 1.03, 0.965, 0.003),
    **{f"g{i}_bias": (1, 2, 1.5, 0.005) for i in range(5)},
    "A_IA": (-3, 3, 0.5, 0.02),
}
TRACERS = tomography(5)


def make_info():
    likelihood = {
        "nside": 512,
        "mask_iterations": 0,
        "bandpowers": {"lmin": 20, "count": 20, "spacing": "log"},
        "tracers": TRACERS,
        "scale_cuts": {"lmax": 1024},
        "fiducial": {name: prior[2] for name, prior in PRIORS.items()},
    }
    params = {n: {"prior": list(p[:2]), "ref": p[2], "proposal": p[3]} for n, p in PRIORS.items()}
    return {"theory": {THEORY: {}}, "likelihood": {LIKELIHOOD: likelihood}, "params": params}


def plain_ccl(p, ells):
    """The 55 spectra, from 100 multipoles and a spline."""
    h = p["H0"] / 100
    densities = {"Omega_c": p["omch2"] / h**2, "Omega_b": p["ombh2"] / h**2, "h": h}
    omegam = sum(densities.values()) - h + p["mnu"] / 93.14 / h**2
    cosmo = ccl.Cosmology(
        **densities,
        n_s=p["ns"],
        sigma8=p["S8"] / np.sqrt(omegam / 0.3),
        m_nu=p["mnu"],
        mass_split="equal",
        w0=p["w"],
        wa=p["wa"],
        extra_parameters={"camb": {"dark_energy_model": "ppf"}},
    )
    z, tracers = np.linspace(0, 2.5, 300), []
    for name, tracer in TRACERS.items():
        nz = z, np.exp(-0.5 * ((z - tracer["nz"]["mean"]) / tracer["nz"]["sigma"]) ** 2)
        if tracer["type"] == "density":
            bias = z, 0 * z + p[f"{name}_bias"]
            tracers.append(ccl.NumberCountsTracer(cosmo, dndz=nz, bias=bias, has_rsd=False))
        else:
            tracers.append(ccl.WeakLensingTracer(cosmo, dndz=nz, ia_bias=(z, 0 * z + p["A_IA"])))
    nodes = np.unique(np.geomspace(1, ells[-1] + 1, 130).astype(int)) - 1
    pairs = combinations_with_replacement(tracers, 2)
    return [CubicSpline(nodes, ccl.angular_cl(cosmo, *pair, nodes))(ells) for pair in pairs]


def time_start_up():
    """After a model without interpolation has cached the windows and the covariance."""
    _, rest = timed(get_model, make_info() | {"theory": {THEORY: {"interpolate": False}}})
    before = time.process_time()
    model, seconds = timed(get_model, make_info())
    print(
        f"The interpolation: {seconds:.0f} s, with {time.process_time() - before:.0f} s of CPU "
        f"in this process. The rest of the start-up: {rest:.0f} s. "
        f"{model.theory[THEORY]._source.interpolant.report}."
    )


def main():
    only = arguments(__doc__, only=("", "start-up: stop when the interpolation is built")).only
    logging.basicConfig(level=logging.INFO)
    if only:
        return time_start_up()
    options = {"max_samples": 4000, "seed": 1, "learn_every": "10d", "output_every": 10**6}
    options |= {"learn_proposal_Rminus1_max_early": 1e9, "oversample_power": 0}
    (_, sampler), start_up = timed(
        lambda: run(make_info() | {"sampler": {"mcmc": options}}, test=True)
    )
    _, seconds = timed(sampler.run)
    model, chain = sampler.model, sampler.products()["sample"]
    likelihood, source = model.likelihood[LIKELIHOOD], model.theory[THEORY]._source
    source.report()
    print(f"Start-up from an empty cache: {start_up:.0f} s. {source.interpolant.report}.")
    print(f"The chain: {chain['weight'].sum():.0f} steps in {seconds:.0f} s")
    rows = chain.data[list(PRIORS)].iloc[len(chain) // 4 :].sample(300, random_state=0)
    points = rows.to_dict("records")
    ours = np.median([timed(model.logposterior, point)[1] for point in points])
    peer = np.median([timed(plain_ccl, point, np.arange(1536))[1] for point in points[:5]])
    print(f"A step: {1e3 * ours:.2f} ms; plain CCL {1e3 * peer:.0f} ms; {peer / ours:.0f}× faster")
    errors, fit = [], likelihood._fit
    for point in points[:24]:
        model.logposterior(point)
        tables = model.provider.get_limber_tables(), source.calculator.tables(point, source.grid)
        errors.append(np.sum(np.subtract(*(fit.residuals(t, point) for t in tables)) ** 2))
    data = likelihood.data_vector
    significance = np.sqrt(data @ np.linalg.solve(likelihood.covariance_matrix, data))
    print(
        f"Signal-to-noise {significance:.0f}. "
        f"Δχ² at 24 samples of the chain: median {np.median(errors):.4f}, largest {max(errors):.4f}"
    )


if __name__ == "__main__":
    main()
