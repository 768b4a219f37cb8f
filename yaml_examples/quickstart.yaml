# A first posterior: clustering and shear in one redshift bin, on a built-in LSST-like mask.
#
#   cobaya-run quickstart.yaml      prints the constraints; add -f to run it again
#   pclcov plot quickstart.yaml     draws the fit and the contours

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 256
    bandpowers: {lmin: 2, width: 24}
    tracers:
      g1:
        type: density
        mask: {survey: lsst, seed: 1}
        nz: {mean: 0.75, sigma: 0.13}
        bias: 1.0
        number_density: 7.5  # per square arcminute
      s1:
        type: shear
        mask: {survey: lsst, seed: 1}
        nz: {mean: 0.95, sigma: 0.13}
        number_density: 7.5
        sigma_e: 0.28
    scale_cuts: {lmin: 50, lmax: 512}
    fiducial: {omegam: 0.315, sigma8: 0.8402}
    data: noisy  # the fiducial model plus a draw from the covariance

params:
  omegam: {prior: {min: 0.2, max: 0.5}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, latex: \sigma_8}
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 50, range: auto}

output: chains/quickstart
