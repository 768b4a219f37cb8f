theory:
  cobaya_pclcov.CCL:
    transfer_function: eisenstein_hu
    interpolate: false
likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 16
    bandpowers:
      lmin: 2
      width: 9
    tracers:
      g1:
        type: density
        mask:
          survey: lsst
          seed: 1
        nz:
          mean: 0.6
          sigma: 0.1
        bias: 1.3
        number_density: 0.1
    covariance:
      method: inka
params:
  sigma8:
    prior:
      min: 0.7
      max: 1.0
sampler:
  cobaya_pclcov.GridScan:
    points: 4
    range: prior
output: scan
