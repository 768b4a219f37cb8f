"""Write the variance maps of noise_map.yaml: the paper's noise times a factor from 1 to 1,000.

The factor follows stripes 20° wide and a gradient across the sky, and differs between the bins.
"""

import healpy as hp
import numpy as np

NSIDE = 64
theta, phi = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))
galaxies = 7.5 * hp.nside2pixarea(NSIDE, degrees=True) * 3600
for index in (1, 2):
    stripes = np.sin(9 * phi + index) > 0
    factor = 10 ** (2 * stripes + np.sin(theta * index) ** 2)
    np.save(f"variance_density{index}.npy", factor / galaxies)
    np.save(f"variance_shear{index}.npy", factor * 0.28**2 / galaxies)
