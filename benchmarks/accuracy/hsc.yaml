# The paper's flat-sky field.
# Run it in the folder that holds the masks; see docs/accuracy.md.

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    bandpowers: {lmin: 120, width: 240, lmax: 17640}
    tracers:
      g1: {type: density, mask: mask_hsc_vvds.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           bias: 1.0, number_density: 7.5}
      s1: {type: shear, mask: mask_hsc_vvds.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           number_density: 7.5, sigma_e: 0.28}
    b_modes: true

params:
  omegam: {prior: {min: 0.2, max: 0.5}}
  sigma8: {prior: {min: 0.65, max: 1.05}}
