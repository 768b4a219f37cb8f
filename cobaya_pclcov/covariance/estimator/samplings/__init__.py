"""How each kind of field samples the sky. Its *values* are what templates are fitted to: weighted
pixels, weighted shapes, or the coefficients of a density catalogue."""

from ...off_grid.galaxies import Counts, Shapes
from ...off_grid.other_pixels import OtherPixels
from ...workspace import Workspace
from .base import Data, Sampling, Weighted
from .grids import GridSampling, OtherGridSampling
from .rows import CountSampling, ShapeSampling, hold_catalogs

__all__ = ["Data", "GridSampling", "Sampling", "Weighted", "hold_catalogs", "sampling_of"]


def sampling_of(workspace: Workspace, name: str) -> Sampling:
    off_grid = workspace.fields[name].off_grid
    if isinstance(off_grid, Shapes):
        return ShapeSampling(workspace, name, off_grid)
    if isinstance(off_grid, Counts):
        return CountSampling(workspace, name, off_grid)
    if isinstance(off_grid, OtherPixels):
        return OtherGridSampling(workspace, name, off_grid)
    return GridSampling(workspace, name)
