"""A grid in Ωm and σ8 with A_IA and five shifts marginalized, beside an MCMC over all eight.

The data are those of the example kids1000.
"""

import numpy as np
import yaml
from cobaya import run
from common import LIKELIHOOD, arguments, timed

from cobaya_pclcov.commands.example import examples

SHIFTS = {0: 0.0106, -0.002: 0.0113, -0.013: 0.0118, -0.011: 0.0087, 0.006: 0.0097}


def main():
    given = arguments(__doc__, data=("kids1000", "the folder of the files that the example names"))
    info = yaml.safe_load(examples()["kids1000"].read_text())
    info = {key: info[key] for key in ("theory", "likelihood")}
    info["likelihood"][LIKELIHOOD]["path"] = given.data
    params = {"omegam": {"prior": [0.15, 0.55], "ref": 0.3, "proposal": 0.02}}
    params |= {"sigma8": {"prior": [0.45, 1.2], "ref": 0.76, "proposal": 0.02}, "S8": None}
    priors = {f"kids{i}_dz": {"mean": m, "sigma": s} for i, (m, s) in enumerate(SHIFTS.items(), 1)}
    sampled = {"A_IA": {"prior": [-6, 6], "ref": 0.9, "proposal": 0.3}}
    for name, prior in priors.items():
        normal = {"dist": "norm", "loc": prior["mean"], "scale": prior["sigma"]}
        sampled[name] = {"prior": normal, "ref": prior["mean"], "proposal": prior["sigma"]}
    chain = {"mcmc": {"Rminus1_stop": 0, "max_samples": 20000, "seed": 1}}
    (_, mcmc), mcmc_time = timed(run, info | {"params": params | sampled, "sampler": chain})
    info["likelihood"][LIKELIHOOD]["marginalize"] = priors | {"A_IA": {"mean": 0}}
    grid = {"cobaya_pclcov.GridScan": {"points": {"omegam": 30, "sigma8": 45}, "range": "prior"}}
    (_, scan), scan_time = timed(run, info | {"params": params, "sampler": grid})
    print(f"The chain took {mcmc_time:.0f} s and the grid {scan_time:.0f} s")
    for name in params:
        found = []
        for samples in (mcmc.samples(skip_samples=0.1), scan.samples()):
            mean = np.average(samples[name], weights=samples["weight"])
            variance = np.average((samples[name] - mean) ** 2, weights=samples["weight"])
            found.append((mean, np.sqrt(variance)))
        (mean, sigma), (grid_mean, grid_sigma) = found
        print(
            f"{name}: chain {mean:.4f} ± {sigma:.4f}, grid {grid_mean:.4f} ± {grid_sigma:.4f}; "
            f"apart by {(grid_mean - mean) / sigma:+.3f} σ"
        )


if __name__ == "__main__":
    main()
