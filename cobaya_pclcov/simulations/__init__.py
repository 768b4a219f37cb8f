"""Gaussian simulations, and the comparison of covariances with them."""

from ..io.spectra.simulation_set import SimulationSet
from .gaussian_sky import GaussianSky

__all__ = ["GaussianSky", "SimulationSet"]
