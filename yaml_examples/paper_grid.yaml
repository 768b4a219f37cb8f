# The analysis of Garcia-Garcia, Alonso & Bellini 2019: 3,410 points on a 100 x 100 grid.
#
# The built-in masks resemble the paper's. Its own are mask_lss_sph1 and mask_lss_sph2 in
# github.com/damonge/PCLCovariance; to use them, give their file names as `mask`.
#
#   cobaya-run paper_grid.yaml && pclcov plot paper_grid.yaml

theory:
  cobaya_pclcov.CCL:
    transfer_function: boltzmann_camb
    matter_power_spectrum: halofit

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 512
    bandpowers: {lmin: 2, width: 3}
    tracers:
      g1: {type: density, mask: {survey: lsst, seed: 1}, nz: {mean: 0.75, sigma: 0.13},
           bias: 1.0, number_density: 7.5}
      s1: {type: shear, mask: {survey: lsst, seed: 1}, nz: {mean: 0.75, sigma: 0.13},
           number_density: 7.5, sigma_e: 0.28}
      g2: {type: density, mask: {survey: lsst, seed: 2}, nz: {mean: 0.95, sigma: 0.13},
           bias: 1.0, number_density: 7.5}
      s2: {type: shear, mask: {survey: lsst, seed: 2}, nz: {mean: 0.95, sigma: 0.13},
           number_density: 7.5, sigma_e: 0.28}
    scale_cuts: {lmax: 1024}
    fiducial: {omegam: 0.315, sigma8: 0.8402}
    data: fiducial
    covariance: {method: nka}  # as in the paper; the default is more accurate

params:
  omegam: {prior: {min: 0.2, max: 0.5}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, latex: \sigma_8}
  omegab: 0.045
  H0: 67
  ns: 0.96
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 100, range: auto}

output: chains/paper_grid
