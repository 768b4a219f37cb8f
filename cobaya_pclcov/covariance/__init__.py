"""Pseudo-Cℓ bandpowers and their Gaussian covariance, on plain arrays. See docs/library.md."""

from ..common import InputError
from .bands import Bands
from .estimator.estimator import Estimator
from .fields import Field, Spectrum, list_spectra
from .gaussian.analytic import gaussian_covariance
from .gaussian.exact.assembly import ExactCovariance, exact_covariance
from .geometry.flat import Flat
from .geometry.sphere import Sphere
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
