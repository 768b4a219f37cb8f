"""Weighted samples, as Cobaya's collections, files and covmats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.collection import SampleCollection

from ..common import Array
from ..io.files import atomic_write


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
    for name in [*collection.sampled_params, *derived]:
        mean = np.average(collection[name], weights=weights)
        sigma = np.sqrt(np.average((collection[name] - mean) ** 2, weights=weights))
        log.info("  %s = %.6g +/- %.3g", name, mean, sigma)


def write_covmat(path: Path, names: Sequence[str], covariance: Array) -> None:
    """As Cobaya's mcmc reads it."""
    with atomic_write(path) as temporary:
        np.savetxt(temporary, (covariance + covariance.T) / 2, header=" ".join(names))
