"""The surrogate sampler against sums over grids, and the coverage of its intervals on mocks."""

import logging
from copy import deepcopy

import numpy as np
from cobaya import get_model
from cobaya.sampler import get_sampler
from common import LIKELIHOOD, arguments
from samplers import SURROGATE, compare, moments
from scipy import special, stats

THEORY = {"cobaya_pclcov.CCL": {"transfer_function": "eisenstein_hu"}}
MASK = {"survey": "lsst"}
LENS = {"type": "density", "mask": MASK, "nz": {"mean": 0.6, "sigma": 0.1}, "number_density": 1}
SOURCE = {"type": "shear", "mask": MASK, "sigma_e": 0.28, "number_density": 5}
SOURCES = {f"s{i}": SOURCE | {"nz": {"mean": 0.5 * i, "sigma": 0.2}} for i in (1, 2)}


def make_info(tracers, params, fiducial, seed=0):
    likelihood = {"nside": 64, "bandpowers": {"lmin": 20, "width": 27}, "tracers": tracers}
    likelihood |= {"scale_cuts": {"lmax": 128}, "covariance": {"method": "corrected"}}
    likelihood |= {"fiducial": fiducial, "data": "noisy", "seed": seed}
    return deepcopy({"theory": THEORY, "likelihood": {LIKELIHOOD: likelihood}, "params": params})


def flat(**ends):
    return {name: {"prior": list(pair)} for name, pair in ends.items()}


GRIDS = {
    "clustering and shear": make_info(
        {"g": LENS} | SOURCES,
        flat(omegam=(0.15, 0.6), sigma8=(0.5, 1.2), g_bias=(0.8, 3)),
        {"g_bias": 1.5},
    ),
    "shear's ridge": make_info(
        {"s2": SOURCES["s2"]}, flat(omegam=(0.12, 0.7), sigma8=(0.4, 1.4), s2_m=(-0.05, 0.05)), {}
    ),
} | {
    f"TATT, {title}": make_info(
        {"s": SOURCE | {"nz": {"mean": 0.3, "sigma": 0.08}}},
        flat(sigma8=(0.7, 1), A_IA=(-3, 3), A2_IA=(-10, 10)),
        {"A_IA": 0, "A2_IA": amplitude},
    )
    for title, amplitude in (("two peaks", 4), ("a shallow valley between them", 2))
}


def rms(values):
    return np.sqrt(np.mean(values**2))


def surrogate(model, seed):
    sampler = get_sampler({SURROGATE: {"seed": seed}}, model)
    sampler.run()
    return sampler.products()


def by_grid(model, points=44):
    """A coarse grid over the prior finds the posterior, and a fine one sums it."""
    names, limits = list(model.parameterization.sampled_params()), model.prior.bounds()
    for count in (points // 2, points):
        cell = np.ptp(limits, axis=1) / count
        axes = limits[:, :1] + cell[:, None] * (np.arange(count) + 0.5)
        values = np.reshape(np.meshgrid(*axes, indexing="ij"), (3, -1)).T
        logs = np.array([model.logpost(point) for point in values])
        high = values[logs > logs.max() - 16]
        ends = np.transpose([high.min(axis=0) - 1.5 * cell, high.max(axis=0) + 1.5 * cell])
        limits = np.clip(ends, limits[:, :1], limits[:, 1:])
    table = dict(zip(names, values.T, strict=True)) | {"weight": special.softmax(logs)}
    return names, table, special.logsumexp(logs) + np.log(cell).sum()


def against_grids(repeats):
    for title, info in GRIDS.items():
        model = get_model(info)
        names, table, log_z = by_grid(model)
        runs = [surrogate(model, seed) for seed in range(repeats)]
        misses, errors = np.transpose([(run["logZ"] - log_z, run["logZstd"]) for run in runs])
        (mean, sigma), found = moments(table, names), [moments(r["sample"], names) for r in runs]
        shifts, ratios = np.transpose(
            [((m - mean) / sigma, s / sigma - 1) for m, s in found], (1, 0, 2)
        )
        shares = ", ".join(f"{peak['share']:.3f}" for peak in runs[0]["peaks"])
        print(
            f"{title}: {compare(runs[0]['sample'], table, names)}; ln Z off by {misses[0]:+.3f}; "
            f"peaks {shares}.\n  Over {repeats} seeds, rms: means {rms(shifts):.3f} "
            f"σ, widths {rms(ratios):.1%}, ln Z {rms(misses):.3f} "
            f"where {rms(errors):.3f} is stated.",
            flush=True,
        )


def coverage(count):
    """The level of the posterior at the truth is uniform, if the truth is drawn from the prior."""
    params = flat(omegam=(0.25, 0.4), sigma8=(0.7, 0.95), g_bias=(1, 2), A_IA=(-2, 2))
    params |= {n: {"prior": {"dist": "norm", "loc": 0, "scale": 0.02}} for n in ("s2_m", "s2_dz")}
    rng, levels = np.random.default_rng(0), []
    for seed in range(count):
        pdfs = [
            stats.norm(0, 0.02)
            if n.startswith("s2")
            else stats.uniform(p["prior"][0], np.ptp(p["prior"]))
            for n, p in params.items()
        ]
        truth = {
            name: float(pdf.rvs(random_state=rng)) for name, pdf in zip(params, pdfs, strict=True)
        }
        info = make_info({"g": LENS, "s2": SOURCES["s2"]}, params, truth, seed)
        samples = surrogate(get_model(info), seed)["sample"]
        levels.append(
            [np.average(samples[n] < x, weights=samples["weight"]) for n, x in truth.items()]
        )
    inside = np.abs(np.subtract(levels, 0.5)) < 0.6827 / 2
    for name, own, hits in zip(params, np.transpose(levels), inside.T, strict=True):
        p_value = stats.kstest(own, "uniform").pvalue
        print(f"{name}: {hits.sum()} of {count} inside; uniform with p = {p_value:.2f}")
    print(
        f"In all {inside.mean():.1%}; each has a scatter of {np.sqrt(0.6827 * 0.3173 / count):.1%}"
    )


def main():
    given = arguments(__doc__, repeats=(10, "of each grid's run"), mocks=(100, "for the coverage"))
    logging.disable(logging.WARNING)
    if given.repeats:
        against_grids(given.repeats)
    if given.mocks:
        coverage(given.mocks)


if __name__ == "__main__":
    main()
