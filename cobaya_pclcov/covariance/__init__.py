"""Pseudo-Cℓ bandpowers and their covariance, on plain arrays. See docs/library.md."""

from ..common import InputError
from .bands import Bands
from .estimator.estimator import Estimator
from .fields import Field, Spectrum, list_spectra
from .gaussian.analytic import gaussian_covariance
from .gaussian.exact.auto import AutoCovariance, auto_covariance
from .gaussian.exact.exact import exact_covariance
from .gaussian.exact.probing import ExactCovariance
from .geometry.flat import Flat
from .geometry.sphere import Sphere
from .non_gaussian.tables import HaloModel, Kernel, Sightlines
from .non_gaussian.terms import non_gaussian_covariance
from .pixel_workspace import pixel_windows
from .workspace import Workspace

__all__ = [
    "AutoCovariance",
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
    "auto_covariance",
    "exact_covariance",
    "gaussian_covariance",
    "list_spectra",
    "non_gaussian_covariance",
    "pixel_windows",
]
