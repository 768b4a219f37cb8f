theory:
  cobaya_pclcov.CCL:
    transfer_function: eisenstein_hu
    matter_power_spectrum: linear
    interpolate: auto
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
      width: 9
    tracers:
      g:
        type: density
        mask:
          survey: lsst
        nz: nz.txt
        bias: 1
        noise: 1.0e-08
    spectra: all
    b_modes: false
    scale_cuts:
      kmax: 0.02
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
    version: 0.1.0+files.4c13f7d46df9.pixel
    input_params:
    - g_bias
    output_params: []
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
  wa:
    value: 0.0
sampler:
  mcmc:
    sampler_type: mcmc
    supports_periodic_params: true
    burn_in: 0
    max_tries: 40d
    covmat: null
    covmat_params: null
    proposal_scale: 2.4
    output_every: 60s
    learn_every: 40d
    temperature: 1
    learn_proposal: true
    learn_proposal_Rminus1_max: 2.0
    learn_proposal_Rminus1_max_early: 30.0
    learn_proposal_Rminus1_min: 0.0
    max_samples: 100
    Rminus1_stop: 0.01
    Rminus1_cl_stop: 0.2
    Rminus1_cl_level: 0.95
    Rminus1_single_split: 4
    measure_speeds: true
    oversample_power: 0.4
    oversample_thin: true
    drag: false
    blocking:
    - - 1
      - - sigma8
    - - 1
      - - g_bias
    callback_function: null
    callback_every: null
    seed: 1
    check_every: null
    oversample: null
    drag_limits: null
    fallback_covmat_scale: 4
    version: 3.6.2
output: c
version: 3.6.2
