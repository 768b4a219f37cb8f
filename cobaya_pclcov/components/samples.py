"""Weighted samples, as Cobaya's collections, files and covmats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.collection import SampleCollection

from ..common import Array
from ..io.files import atomic_write
from ..spectra.parameters import NAMES

_LISTED = 15  # parameters, the cosmological ones first


def collection_of(
    model: Any, output: Any, values: Array, weights: Array, details: Array, seed: int
) -> Any:
    """In random order: GetDist takes neighbouring rows for correlated, and oversmooths. They are
    written if there is an `output`."""
    collection = SampleCollection(model, output, name="1")
    splits = np.cumsum([len(model.prior), len(model.likelihood)])
    for row in np.random.default_rng(seed).permutation(len(values)):
        logpriors, loglikes, derived = map(list, np.split(details[row], splits))
        collection.add(values[row], None, logpriors, loglikes, derived, weights[row])
    if output:
        collection.out_update()
    return collection


def log_constraints(log: Any, collection: Any) -> None:
    weights = collection["weight"]
    derived = [name for name in collection.derived_params if not name.startswith("chi2__")]
    log.info("Posterior mean and standard deviation:")
    names = [*collection.sampled_params, *derived]
    shown = sorted(names, key=lambda name: name not in NAMES)[:_LISTED]
    for name in names:
        mean = np.average(collection[name], weights=weights)
        sigma = np.sqrt(np.average((collection[name] - mean) ** 2, weights=weights))
        (log.info if name in shown else log.debug)("  %s = %.6g +/- %.3g", name, mean, sigma)
    if rest := len(names) - len(shown):
        log.info("  and %d more, which `pclcov summary` lists.", rest)


def write_covmat(path: Path, names: Sequence[str], covariance: Array) -> None:
    """As Cobaya's mcmc reads it."""
    with atomic_write(path) as temporary:
        np.savetxt(temporary, (covariance + covariance.T) / 2, header=" ".join(names))
