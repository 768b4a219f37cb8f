# A full 3x2pt analysis of mock data: beyond Limber, with one-loop bias and TATT alignments.
#
#   cobaya-run stage4.yaml && pclcov summary stage4.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    nside: 256
    bandpowers: {lmin: 20, count: 14, spacing: log}
    tracers:
      g1:
        type: density
        mask: {survey: lsst, seed: 1}
        nz: {mean: 0.45, sigma: 0.05}
        bias: 1.4
        magnification: 0.6      # the slope s of the counts
        rsd: true               # redshift-space distortions
        number_density: 4       # per arcmin^2
      g2: {type: density, mask: {survey: lsst, seed: 1}, nz: {mean: 0.75, sigma: 0.06},
           bias: 1.7, magnification: 0.6, rsd: true, number_density: 4}
      s1:
        type: shear
        mask: {survey: lsst, seed: 2}
        nz: {mean: 0.7, sigma: 0.15}
        number_density: 5
        sigma_e: 0.28
      s2: {type: shear, mask: {survey: lsst, seed: 2}, nz: {mean: 1.2, sigma: 0.25},
           number_density: 5, sigma_e: 0.28}
    # Narrow bins need this. The log says what Limber's approximation still costs above it.
    non_limber: {lmax: 200}
    # kmax cuts the pairs with a lens bin, where one-loop bias holds; the log lists the l.
    scale_cuts: {lmax: 512, kmax: 0.2}
    covariance: {non_gaussian: true}
    # The model of the covariance and of the mock data.
    fiducial: {omegam: 0.315, S8: 0.83, g1_b2: -0.3, g2_b2: 0.1, A_IA: 0.6, A2_IA: -0.5}
    data: noisy

params:
  omegam: {prior: [0.25, 0.4], latex: \Omega_m}
  S8: {prior: [0.7, 0.95], latex: S_8}
  sigma8: {latex: \sigma_8}
  # Galaxy bias. The tidal term follows from the linear one, as for local Lagrangian bias.
  g1_bias: {prior: [1, 3]}
  g2_bias: {prior: [1, 3]}
  g1_b2: {prior: [-3, 3]}
  g2_b2: {prior: [-3, 3]}
  g1_bs2: {value: "lambda g1_bias: -4 / 7 * (g1_bias - 1)", derived: false}
  g2_bs2: {value: "lambda g2_bias: -4 / 7 * (g2_bias - 1)", derived: false}
  # Shot noise beyond Poisson's, in steradians.
  g1_shot: &shot {prior: {dist: norm, loc: 0, scale: 2.0e-9}}
  g2_shot: *shot
  # The widths of the lenses' n(z), and the means of the sources'.
  g1_stretch: &stretch {prior: {dist: norm, loc: 1, scale: 0.05}}
  g2_stretch: *stretch
  s1_dz: &shift {prior: {dist: norm, loc: 0, scale: 0.005}}
  s2_dz: *shift
  # The calibration of the shear.
  s1_m: &calibration {prior: {dist: norm, loc: 0, scale: 0.01}}
  s2_m: *calibration
  # TATT alignments. s1_A_IA would give the first bin an amplitude of its own.
  A_IA: {prior: [-5, 5]}
  A2_IA: {prior: [-5, 5]}
  bias_TA: 1

sampler:
  cobaya_pclcov.Surrogate:

output: chains/stage4
