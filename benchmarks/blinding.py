"""How far a blinded best fit is from the true one plus the hidden shift, and how χ² changes.

python benchmarks/blinding.py                    noisy mocks of clustering and shear
python benchmarks/blinding.py bandpowers.sacc    KiDS-1000, from three fiducial points
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from cobaya.input import update_info
from scipy.optimize import least_squares

from cobaya_pclcov.commands.loading import load_analysis
from cobaya_pclcov.common import log

RANGES = {"S8": 0.05, "omegam": 0.03}
COSMOLOGY = {"S8": {"prior": [0.5, 1.2]}, "omegam": {"prior": [0.1, 0.6]}}
KEYS = 12


def analysis_of(options, nuisance):
    info = {
        "theory": {"cobaya_pclcov.CCL": {"transfer_function": "eisenstein_hu"}},
        "likelihood": {"cobaya_pclcov.PseudoCl": options},
        "params": COSMOLOGY | {name: {"prior": [-6, 6]} for name in nuisance},
    }
    return load_analysis(update_info(info), None)


def fit(analysis, start):
    """The best point, its Fisher errors and χ²."""

    def residuals(values):
        model = analysis.model_at(dict(zip(analysis.fiducial.sampled, values, strict=True)))
        return analysis.whitening.whiten(model - analysis.data)

    found = least_squares(residuals, start, diff_step=1e-4, x_scale="jac", ftol=1e-6)
    return found.x, np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac))), 2 * found.cost


def compare(title, runs, nuisance, start, folder):
    """Each of the `runs` is blinded with a key of its own."""
    misses, changes, before = [], [], None
    for index, options in enumerate(runs):
        if options != before:
            best, sigma, chi2 = fit(analysis_of(options, nuisance), start)
        (key := Path(folder, "key")).write_text(f"the key of benchmark number {index}")
        blinded = analysis_of(options | {"blind": {"key": str(key), "shifts": RANGES}}, nuisance)
        shift = [*map(blinded.survey.options.blind.shift, RANGES), *np.zeros(len(nuisance))]
        found, _, blinded_chi2 = fit(blinded, best + shift)
        misses.append((found - best - shift) / sigma)
        changes.append(blinded_chi2 - chi2)
        before = options
    print(f"{title}: best {best.round(3)}, σ {sigma.round(4)}, χ² {chi2:.1f}")
    print(f"  largest miss in σ {np.abs(misses).max(axis=0).round(2)}")
    print(f"  |Δχ²|: median {np.median(np.abs(changes)):.2f}, most {np.abs(changes).max():.2f}")


def mocks(folder):
    mask = {"survey": "lsst", "seed": 1}
    tracers = {
        "g1": {"type": "density", "nz": {"mean": 0.6, "sigma": 0.1}, "bias": 1.3},
        "s1": {"type": "shear", "nz": {"mean": 0.9, "sigma": 0.15}, "sigma_e": 0.28},
    }
    options = {
        "nside": 128,
        "bandpowers": {"lmin": 20, "width": 30},
        "tracers": {
            name: own | {"mask": mask, "number_density": 5} for name, own in tracers.items()
        },
        "covariance": {"method": "inka"},
        "fiducial": {"S8": 0.83, "omegam": 0.31},
        "data": "noisy",
    }
    runs = [options | {"seed": seed} for seed in range(KEYS)]
    compare("Mocks", runs, ["g1_bias"], [0.83, 0.31, 1.3], folder)


def kids(path, folder):
    for s8, omegam in ((0.76, 0.3), (0.83, 0.315), (0.9, 0.4)):
        fiducial = {"S8": s8, "omegam": omegam, "A_IA": 0.5}
        options = {"data": path, "covariance": {"method": "file"}, "fiducial": fiducial}
        compare(str(fiducial), [options] * KEYS, ["A_IA"], [0.76, 0.3, 0.5], folder)


if __name__ == "__main__":
    log.disabled = True
    with tempfile.TemporaryDirectory() as keys:
        if sys.argv[1:]:
            kids(sys.argv[1], keys)
        else:
            mocks(keys)
