"""KiDS-1000 by the surrogate sampler, beside Cobaya's mcmc and nautilus; and with wide priors."""

import os
from pathlib import Path

import numpy as np
import yaml
from cobaya import get_model
from common import LIKELIHOOD, arguments, timed
from samplers import (
    SURROGATE,
    chain_results,
    cobaya_run,
    compare,
    describe,
    moments,
    surrogate_results,
)

from cobaya_pclcov.commands.example import examples
from cobaya_pclcov.components.posterior import posterior_of

PARTS = ("example", "ridge", "long", "mcmc", "nautilus")


def kids_info(data):
    info = yaml.safe_load(examples()["kids1000"].read_text())
    info["likelihood"][LIKELIHOOD]["path"] = str(Path(data).absolute())
    return info


def ridge_info(data):
    info = kids_info(data)
    info["params"] |= {
        "omch2": {"prior": [0.03, 0.7]},
        "logA": {"prior": [1.5, 6], "drop": True},
        "As": {"value": "lambda logA: 1e-10 * np.exp(logA)", "derived": False},
        "S8": None,
    }
    return info


def by_surrogate(info, name):
    prefix, seconds, _ = cobaya_run(info, name)
    samples, report = surrogate_results(prefix)
    (mean,), (sigma,) = moments(samples, ["S8"])
    print(f"{name}: {seconds:.0f} s; S8 = {mean:.4f} ± {sigma:.4f}; {describe(report)}", flush=True)


def by_nautilus(info):
    """On the same model. The shifts' prior is part of its likelihood, and their box is cut to
    ±5 σ, which the evidence allows for."""
    from nautilus import Sampler

    model = get_model({key: info[key] for key in ("theory", "likelihood", "params", "prior")})
    posterior, (low, high) = posterior_of(model), model.prior.bounds().T
    whole = high - low
    shifts = np.array([name.endswith("_dz") for name in posterior.names])
    low, high = np.where(shifts, -0.07, low), np.where(shifts, 0.07, high)

    def loglike(values):
        # Far from the posterior CAMB would take seconds, to find a likelihood below e⁻¹⁰⁰.
        points, found = posterior.chart.points(values), np.full(len(values), -1e9)
        quick = posterior.is_quick(points)
        if quick.any():
            found[quick] = posterior.evaluate(points[quick], roughly=True).loglike
        return np.maximum(found, -1e9)

    sampler = Sampler(
        lambda unit: low + unit * (high - low),
        loglike,
        len(low),
        n_live=1500,
        n_batch=1000,
        vectorized=True,
        seed=1,
    )
    sampler.run(n_eff=8000, discard_exploration=True)
    values, log_weights, _ = sampler.posterior()
    table = dict(zip(posterior.names, values.T, strict=True)) | {"weight": np.exp(log_weights)}
    return table, sampler.log_z + np.log((high - low) / whole).sum(), sampler.n_eff


def main():
    given = arguments(
        __doc__,
        data=("kids1000", "the folder of the files that the example names"),
        parts=(",".join(PARTS), "which to run; the last two need example and long"),
    )
    info, parts, cache = kids_info(given.data), given.parts.split(","), os.environ["PCLCOV_CACHE"]
    if "example" in parts:
        by_surrogate(info, "example")
    if "ridge" in parts:
        by_surrogate(ridge_info(given.data), "ridge")
    if "long" in parts:  # the widths of 1,000 samples scatter by a few percent
        by_surrogate(info | {"sampler": {SURROGATE: {"samples": 4000}}}, "long")
    if not {"mcmc", "nautilus"} & set(parts):
        return
    runs = {name: surrogate_results(f"{cache}/{name}") for name in ("example", "long")}
    report = runs["example"][1]
    names = list(report["best"])

    def beside(table):
        for name, (samples, own) in runs.items():
            print(f"  {name}: {compare(samples, table, names)}; ln Z = {own['logZ']:.3f}")

    if "mcmc" in parts:
        options = {"covmat": f"{cache}/example.covmat", "seed": 1, "Rminus1_stop": 0.002}
        params = {
            n: p | {"ref": report["best"][n]} for n, p in info["params"].items() if n in names
        }
        chains = info | {"sampler": {"mcmc": options}, "params": info["params"] | params}
        prefix, seconds, _ = cobaya_run(chains, "chain", ranks=2, limit=300)
        table, sizes = chain_results(prefix, names)
        print(f"mcmc: {seconds:.0f} s, {sizes.min():.0f} effective samples")
        beside(table)
    if "nautilus" in parts:
        (table, log_z, size), seconds = timed(by_nautilus, info)
        print(f"nautilus: {seconds:.0f} s, {size:.0f} effective samples, ln Z = {log_z:.3f}")
        beside(table)


if __name__ == "__main__":
    main()
