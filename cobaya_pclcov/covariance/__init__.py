"""Pseudo-Cℓ bandpowers and their covariance, on plain arrays. See docs/library.md."""

from ..common import InputError
from .bands import Bands
from .estimator.estimator import Estimator
from .fields import Field, Spectrum, list_spectra
from .gaussian.analytic import gaussian_covariance
from .gaussian.exact.assembly import ExactCovariance, exact_covariance
from .geometry.flat import Flat
from .geometry.sphere import Sphere
from .non_gaussian.tables import HaloModel, Kernel, Sightlines
from .non_gaussian.terms import non_gaussian_covariance
from .workspace import Workspace

__all__ = [
    "Bands",
    "Estimator",
    "ExactCovariance",
    "Field",
    "Flat",
    "HaloModel",
    "InputError",
    "Kernel",
    "Sightlines",
    "Spectrum",
    "Sphere",
    "Workspace",
    "exact_covariance",
    "gaussian_covariance",
    "list_spectra",
    "non_gaussian_covariance",
]
