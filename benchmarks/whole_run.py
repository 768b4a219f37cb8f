"""The paper's analysis through cobaya-run: the grid from a cold cache, a restart, and a chain."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml
from cobaya import load_samples
from common import arguments, paper_info, timed


def cobaya_run(info, *flags):
    Path("run.yaml").write_text(yaml.safe_dump(info, sort_keys=False))
    command = [Path(sys.executable).with_name("cobaya-run"), "run.yaml", "--force", *flags]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]


def constraints(prefix, skip=0):
    samples = load_samples(prefix, skip=skip, combined=True)
    covariance = samples.cov()
    sigma = np.sqrt(np.diag(covariance))
    correlation = covariance[0, 1] / sigma.prod()
    return f"σ(Ωm) = {sigma[0]:.6f}, σ(σ8) = {sigma[1]:.6f}, correlation {correlation:.3f}"


def main():
    info = paper_info(arguments(__doc__).masks)
    os.chdir(os.environ["PCLCOV_CACHE"])
    print(f"100 × 100 grid, cold cache: {cobaya_run(info):.0f} s; {constraints(info['output'])}")
    print(
        "Restart, warm cache (--test): "
        f"{np.median([cobaya_run(info, '--test') for _ in range(3)]):.1f} s"
    )
    for name, centre in (("omegam", 0.315), ("sigma8", 0.84)):
        info["params"][name] |= {"ref": centre, "proposal": 0.001}
    info |= {
        "sampler": {"mcmc": {"Rminus1_stop": 0, "max_samples": 15000, "seed": 1}},
        "output": "chain",
    }
    print(f"MCMC: {cobaya_run(info):.0f} s; {constraints('chain', 0.05)}")


if __name__ == "__main__":
    main()
