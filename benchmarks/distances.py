"""The theory's distances and r_drag against those of Cobaya's camb: the errors, and the time."""

import logging
import time

import numpy as np
from cobaya import get_model
from common import arguments

BAO = np.array([0.295, 0.51, 0.706, 0.934, 1.321, 1.484, 2.33])
SUPERNOVAE = np.geomspace(0.001, 2.3, 1700)
Z = np.concatenate([BAO, SUPERNOVAE, [10, 1100]])
FUNCTIONS = ("Hubble", "angular_diameter_distance", "comoving_radial_distance")
WIDE = {"H0": (40, 100), "ombh2": (0.005, 0.1), "omch2": (0.01, 1)}
WIDE |= {"omk": (-0.3, 0.3), "w": (-3, -0.3), "wa": (-3, 2)}
PRIORS = {
    "near Planck": {
        **{"H0": (60, 80), "ombh2": (0.02, 0.025), "omch2": (0.09, 0.15), "mnu": (0.06, 0.3)},
        **{"omk": (-0.02, 0.02), "w": (-1.3, -0.7), "wa": (-1, 0.5)},
    },
    "wide": WIDE | {"mnu": (0.06, 0.12)},
    "wide, with heavy neutrinos": WIDE | {"mnu": (0.06, 1)},
}
CAMB = {"extra_args": {"dark_energy_model": "ppf", "num_massive_neutrinos": 3}}
POINTS = 100


def model_of(theory, priors):
    requires = {"rdrag": None} | {name: {"z": Z} for name in FUNCTIONS}
    return get_model(
        {
            "theory": theory,
            "likelihood": {"reader": {"external": "lambda _self: 0", "requires": requires}},
            "params": {name: {"prior": list(ends)} for name, ends in priors.items()},
            "debug": logging.ERROR,
        }
    )


def evaluate(model, points):
    """A row for each point, NaN if it is rejected; and the median seconds of a step."""
    rows, seconds = np.full((len(points), 1 + len(FUNCTIONS) * len(Z)), np.nan), []
    for row, point in zip(rows, points, strict=True):
        start = time.process_time()
        if np.isfinite(model.logposterior(point).logpost):
            seconds.append(time.process_time() - start)
            found = [getattr(model.provider, f"get_{name}")(Z) for name in FUNCTIONS]
            row[:] = np.concatenate([[model.provider.get_param("rdrag")], *found])
    return rows, np.median(seconds)


def draw(rng, low, high):
    if low > 0:
        return np.exp(rng.uniform(np.log(low), np.log(high), POINTS))
    return rng.uniform(low, high, POINTS)


def compare(label, priors):
    rng = np.random.default_rng(0)
    points = np.transpose([draw(rng, low, high) for low, high in priors.values()])
    start = time.process_time()
    model = model_of({"cobaya_pclcov.CCL": None}, priors)
    print(f"{label}: start-up {time.process_time() - start:.1f} s")
    ours, our_time = evaluate(model, points)
    theirs, their_time = evaluate(model_of({"camb": CAMB}, priors), points)
    kept = [np.isfinite(rows).all(axis=1) for rows in (ours, theirs)]
    errors = np.abs(ours / theirs - 1)[kept[0] & kept[1]].max(axis=0)
    print(f"  of {POINTS} points we accept {kept[0].sum()}, and camb {kept[1].sum()}")
    print(f"  a step: {1e3 * our_time:.2f} ms, and camb's {1e3 * their_time:.1f} ms")
    print(f"  largest error in rdrag: {errors[0]:.1e}")
    for name, row in zip(FUNCTIONS, errors[1:].reshape(-1, len(Z)), strict=True):
        print(f"  in {name}: {row[Z < 3].max():.1e} to z = 2.33, and {row.max():.1e} to 1100")


if __name__ == "__main__":
    arguments(__doc__)
    for label, priors in PRIORS.items():
        compare(label, priors)
