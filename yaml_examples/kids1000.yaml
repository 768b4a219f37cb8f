# KiDS-1000 cosmic shear (Asgari et al. 2021, arXiv:2007.15633), with its 12 parameters and priors.
#
# The data are the band powers, covariance and n(z) of github.com/KiDS-WL/Cat_to_Obs_K1000_P1 (MIT
# licence), and are not shipped. This file reads the release's 120 shear points as bandpowers.sacc:
# a SACC file with the tracers kids1 to kids5, the band-power windows, and the release's covariance,
# which includes the uncertainty of m. Cite that paper if you use them.
#
#   cobaya-run kids1000.yaml      or: mpiexec -n 2 cobaya-run kids1000.yaml
#   pclcov fit kids1000.yaml && pclcov summary kids1000.yaml

theory:
  cobaya_pclcov.CCL:
    matter_power_spectrum: camb
    mass_split: single
    camb: {halofit_version: mead2016, kmax: 20}

likelihood:
  cobaya_pclcov.PseudoCl:
    data: bandpowers.sacc
    covariance: {method: file}

params:
  S8: {prior: {min: 0.1, max: 1.3}, latex: S_8}
  omch2: {prior: {min: 0.051, max: 0.255}, latex: '\omega_\mathrm{c}'}
  ombh2: {prior: {min: 0.019, max: 0.026}, latex: '\omega_\mathrm{b}'}
  H0: {prior: {min: 64, max: 82}, latex: H_0}
  ns: {prior: {min: 0.84, max: 1.1}, latex: 'n_\mathrm{s}'}
  mnu: 0.06
  HMCode_A_baryon: {prior: {min: 2, max: 3.13}, latex: 'A_\mathrm{bary}'}
  HMCode_eta_baryon: {value: 'lambda HMCode_A_baryon: 0.98 - 0.12 * HMCode_A_baryon', derived: false}
  A_IA: {prior: {min: -6, max: 6}, latex: 'A_\mathrm{IA}'}
  # Wide enough not to matter: the prior on the shifts is the correlated one below.
  kids1_dz: {prior: {min: -0.1, max: 0.1}, latex: \delta z_1}
  kids2_dz: {prior: {min: -0.1, max: 0.1}, latex: \delta z_2}
  kids3_dz: {prior: {min: -0.1, max: 0.1}, latex: \delta z_3}
  kids4_dz: {prior: {min: -0.1, max: 0.1}, latex: \delta z_4}
  kids5_dz: {prior: {min: -0.1, max: 0.1}, latex: \delta z_5}
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8: {latex: \sigma_8}

prior:
  shifts: >-
    lambda kids1_dz, kids2_dz, kids3_dz, kids4_dz, kids5_dz: stats.multivariate_normal.logpdf(
      [kids1_dz, kids2_dz, kids3_dz, kids4_dz, kids5_dz],
      [0, -0.002, -0.013, -0.011, 0.006],
      [[0.000112, 2.6e-05, 1.562e-05, 5.582e-07, 6.222e-06],
       [2.6e-05, 0.0001278, 4.081e-05, -1.692e-05, -2.14e-06],
       [1.562e-05, 4.081e-05, 0.0001381, -1.139e-05, 5.25e-06],
       [5.582e-07, -1.692e-05, -1.139e-05, 7.551e-05, 3.054e-05],
       [6.222e-06, -2.14e-06, 5.25e-06, 3.054e-05, 9.496e-05]])

sampler:
  cobaya_pclcov.Surrogate:

output: chains/kids1000
