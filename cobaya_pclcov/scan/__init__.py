"""Posteriors on a regular grid: finding their extent, storing them and summarizing them."""

from .grid import PosteriorGrid

__all__ = ["PosteriorGrid"]
