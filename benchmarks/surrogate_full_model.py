"""The posterior of 70 parameters from noisy data: the surrogate sampler beside Cobaya's mcmc."""

import json
from pathlib import Path

import numpy as np
from common import LIKELIHOOD, arguments
from full_model import PARAMETERS, make_info
from samplers import SURROGATE, chain_results, cobaya_run, describe, surrogate_results

GAUSSIAN = ("_dz", "_stretch", "_m", "_magnification", "_shot", "_b2", "_bs2", "_bk2")


def noisy_info():
    """Those with a Gaussian prior have the flat one's half-width as its σ."""
    info = make_info()
    info["likelihood"][LIKELIHOOD]["data"] = "noisy"
    for name, (centre, half, _) in PARAMETERS.items():
        if name.endswith(GAUSSIAN):
            info["params"][name] = {"prior": {"dist": "norm", "loc": centre, "scale": half}}
    return info


def main():
    minutes = arguments(__doc__, minutes=(10.0, "for mcmc; 0 leaves it out")).minutes
    info = noisy_info() | {"sampler": {SURROGATE: None}}
    print(f"Filling the cache: {cobaya_run(info, 'full', '--test')[1]:.0f} s", flush=True)
    prefix, seconds, memory = cobaya_run(info, "full")
    report = surrogate_results(prefix)[1]
    print(f"Surrogate: {seconds:.0f} s and {memory:.1f} GB; {describe(report)}", flush=True)
    if not minutes:
        return
    # The chains get every help: they start at the peak, with the posterior's own covariance.
    for name, value in json.loads(Path(f"{prefix}.surrogate.json").read_text())["best"].items():
        info["params"][name] |= {"ref": value}
    info["sampler"] = {"mcmc": {"covmat": f"{prefix}.covmat", "seed": 1, "output_every": "10s"}}
    prefix, spent, _ = cobaya_run(info, "chain", ranks=2, limit=60 * minutes)
    sizes = chain_results(prefix, list(PARAMETERS))[1]
    ours = np.array(list(report["effective_samples"].values()))
    print(f"mcmc, two ranks: {spent:.0f} s; {sizes.min():.1f} effective samples at worst")
    for word, summary in (("worst", np.min), ("median", np.median)):
        ratio = summary(ours) / seconds / (summary(sizes) / spent)
        print(f"The {word} parameter: {ratio:.0f} times the effective samples per second")


if __name__ == "__main__":
    main()
