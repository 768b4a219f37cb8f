# An MCMC run over cosmology and nuisance parameters, with a cut of its own for clustering.
#
#   cobaya-run mcmc.yaml      or: mpiexec -n 4 cobaya-run mcmc.yaml; add -r to resume
#   pclcov plot mcmc.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 256
    bandpowers: {lmin: 20, count: 14, spacing: log}
    tracers:
      g1: {type: density, mask: {survey: lsst, seed: 1}, nz: {mean: 0.5, sigma: 0.1},
           bias: 1.4, number_density: 3}
      s1: {type: shear, mask: {survey: lsst, seed: 2}, nz: {mean: 0.95, sigma: 0.2},
           number_density: 7.5, sigma_e: 0.28}
    scale_cuts:
      lmin: 50
      lmax: 512
      pairs:
        - {tracers: [g1, g1], lmax: 300}
    fiducial: {omegam: 0.315, sigma8: 0.8402, g1_bias: 1.4, A_IA: 0.5}
    data: noisy

params:
  omegam: {prior: {min: 0.2, max: 0.5}, ref: 0.315, proposal: 0.005, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, ref: 0.84, proposal: 0.005, latex: \sigma_8}
  g1_bias: {prior: {min: 0.8, max: 3}, ref: 1.4, proposal: 0.01, latex: b}
  s1_m: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: m}
  s1_dz: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: \Delta z}
  A_IA: {prior: {min: -3, max: 3}, ref: 0.5, proposal: 0.1, latex: 'A_\mathrm{IA}'}
  S8: {latex: S_8}

sampler:
  mcmc: {Rminus1_stop: 0.02}

output: chains/mcmc
