"""Fields that are not sampled on the geometry's pixels: catalogues, and maps on other grids.

Up to any multipole, all that matters of such a field is in harmonic coefficients: those of its
data, of its weights and of its noise variance. These are computed where the field lives. Only the
products of masks, which the covariance alone needs, use maps that stand in for them.
"""
