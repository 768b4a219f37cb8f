"""The public name of a posterior on a grid. See docs/library.md."""

from .inference.grid import PosteriorGrid

__all__ = ["PosteriorGrid"]
