"""Pseudo-Cℓ covariances and likelihood for galaxy clustering and weak lensing, in Cobaya."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"
__all__ = ["CCL", "GridScan", "PseudoCl", "Surrogate"]

_MODULES = {
    "CCL": "theory",
    "GridScan": "sampler",
    "PseudoCl": "likelihood",
    "Surrogate": "surrogate",
}


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `cobaya_pclcov.covariance` loads neither Cobaya nor CCL.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
