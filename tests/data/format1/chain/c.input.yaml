theory:
  cobaya_pclcov.CCL:
    transfer_function: eisenstein_hu
    matter_power_spectrum: linear
likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 16
    bandpowers:
      width: 9
    covariance:
      method: inka
    scale_cuts:
      kmax: 0.02
    tracers:
      g:
        type: density
        mask:
          survey: lsst
        nz: nz.txt
        bias: 1
        noise: 1.0e-08
params:
  sigma8:
    prior:
    - 0.5
    - 1.2
    ref: 0.8
    proposal: 0.05
  g_bias:
    prior:
    - 0.9
    - 1.1
    proposal: 0.05
sampler:
  mcmc:
    max_samples: 100
    seed: 1
output: c
