# The survey whose mock catalogues the example `catalog` reads.
#
#   pclcov simulate mock.yaml --save-catalogs mock

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 256
    bandpowers: {lmin: 2, width: 30}
    tracers:
      g1:
        type: density
        mask: {survey: lsst, seed: 1}
        nz: {mean: 0.6, sigma: 0.13}
        bias: 1.0
        number_density: 0.025  # per square arcminute: a million rows. --rows sets the catalogues'.
      s1:
        type: shear
        mask: {survey: lsst, seed: 1}
        nz: {mean: 0.95, sigma: 0.13}
        number_density: 0.025
        sigma_e: 0.04  # a seventh of the real one, so that a million sources do for fifty million
    data: noisy

params:  # the truth
  omegam: 0.315
  sigma8: 0.8402
