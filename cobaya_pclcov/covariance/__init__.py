"""Pseudo-Cℓ bandpowers and their Gaussian covariance, on plain arrays. See docs/library.md."""

from ..common import InputError
from .analytic import gaussian_covariance
from .bands import Bands
from .estimator import Estimator
from .exact import ExactCovariance, exact_covariance
from .fields import Field, Spectrum, list_spectra
from .flat import Flat
from .sphere import Sphere
from .workspace import Workspace

__all__ = [
    "Bands",
    "Estimator",
    "ExactCovariance",
    "Field",
    "Flat",
    "InputError",
    "Spectrum",
    "Sphere",
    "Workspace",
    "exact_covariance",
    "gaussian_covariance",
    "list_spectra",
]
