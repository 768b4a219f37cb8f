# The paper's two bins with the noise of make_noise_maps.py.
# Run it in the folder that holds the masks; see docs/accuracy.md.

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 64
    bandpowers: {lmin: 2, width: 8}
    tracers:
      g1: {type: density, mask: mask_lss_sph1.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           bias: 1.0, noise_variance: variance_density1.npy}
      s1: {type: shear, mask: mask_lss_sph1.fits.gz, nz: {mean: 0.75, sigma: 0.13},
           noise_variance: variance_shear1.npy}
      g2: {type: density, mask: mask_lss_sph2.fits.gz, nz: {mean: 0.95, sigma: 0.13},
           bias: 1.0, noise_variance: variance_density2.npy}
      s2: {type: shear, mask: mask_lss_sph2.fits.gz, nz: {mean: 0.95, sigma: 0.13},
           noise_variance: variance_shear2.npy}
    scale_cuts: {lmax: 128}
    b_modes: true

params:
  omegam: {prior: {min: 0.2, max: 0.5}}
  sigma8: {prior: {min: 0.65, max: 1.05}}
