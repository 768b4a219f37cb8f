# The paper's first bin and its bands. `file` is a set without contaminants, of the same seed.
# Run it in the folder that holds the masks; see docs/accuracy.md.

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 128
    bandpowers: {lmin: 2, width: 3}
    tracers:
      g1: {type: density, mask: mask_lss_sph1.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           bias: 1.0, number_density: 7.5}
      s1: {type: shear, mask: mask_lss_sph1.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           number_density: 7.5, sigma_e: 0.28}
    scale_cuts: {lmax: 256}
    covariance: {method: file, file: clean}

params:
  omegam: {prior: {min: 0.2, max: 0.5}}
  sigma8: {prior: {min: 0.65, max: 1.05}}
