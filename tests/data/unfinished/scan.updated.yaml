theory:
  cobaya_pclcov.CCL:
    transfer_function: eisenstein_hu
    matter_power_spectrum: halofit
    interpolate: false
    mass_split: equal
    camb: null
    speed: 10
    stop_at_error: false
    version: 0.1.0
    params:
      wa: 0.0
    input_params:
    - sigma8
    - wa
    - wa
    output_params: []
likelihood:
  cobaya_pclcov.PseudoCl:
    path: null
    nside: 16
    lmax: null
    mask_iterations: 3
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
    spectra: all
    b_modes: false
    scale_cuts: null
    fiducial: null
    data: fiducial
    seed: 0
    covariance:
      method: inka
    simulations: null
    ia_pivot: 0.62
    threads: null
    speed: 500
    type: []
    stop_at_error: false
    version: 0.1.0+files.3b50f08a9a93
    input_params: []
    output_params: []
params:
  sigma8:
    prior:
      min: 0.7
      max: 1.0
  wa:
    value: 0.0
sampler:
  cobaya_pclcov.GridScan:
    points: 4
    range: prior
    sigmas: 5
    seed: null
    sampler_type: uncorrelated
    version: 0.1.0
    supports_periodic_params: false
output: scan
version: 3.6.2
