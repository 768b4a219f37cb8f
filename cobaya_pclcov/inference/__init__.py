"""Functions of a posterior, whatever its model: best fits, grids and samples."""
