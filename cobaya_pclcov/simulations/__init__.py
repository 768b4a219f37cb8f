"""Gaussian simulations, and the comparison of covariances with them."""

from ..io.simulation_set import SimulationSet
from .maps import GaussianSky

__all__ = ["GaussianSky", "SimulationSet"]
