# A small, deep field on the flat sky.
# Any FITS image with a WCS can take the place of the built-in mask.
#
#   cobaya-run flat.yaml && pclcov plot flat.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    bandpowers: {lmin: 120, width: 240}  # up to the Nyquist frequency of the pixels
    tracers:
      g1: {type: density, mask: {survey: hsc, seed: 1}, nz: {mean: 0.75, sigma: 0.13},
           bias: 1.0, number_density: 7.5}
      s1: {type: shear, mask: {survey: hsc, seed: 1}, nz: {mean: 0.95, sigma: 0.13},
           number_density: 7.5, sigma_e: 0.28}
    scale_cuts: {lmin: 700, lmax: 4000}
    fiducial: {omegam: 0.315, sigma8: 0.8402}
    data: noisy

params:
  omegam: {prior: {min: 0.2, max: 0.5}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, latex: \sigma_8}
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 50}

output: chains/flat
