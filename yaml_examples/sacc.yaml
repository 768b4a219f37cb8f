# Fit the spectra in a SACC file.
# To make one to try it on:
#
#   pclcov example quickstart && pclcov covariance quickstart.yaml -o quickstart.fits
#   cobaya-run sacc.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    data: quickstart.fits  # the spectra, their windows, and each tracer's type and n(z)
    tracers:  # under the file's names; those not listed are left out
      g1: {bias: 1.0}
      s1:
    scale_cuts: {lmax: 400}
    covariance: {method: file}  # the file's own
    # To compute the covariance instead, give each tracer a `mask` and, unless the file has its
    # n_ell_coupled, its noise. Then give the bands with which the spectra were measured:
    #   bandpowers: {lmin: 2, width: 24}
    #   covariance: {non_gaussian: true}

params:
  omegam: {prior: {min: 0.2, max: 0.5}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, latex: \sigma_8}
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 50}

output: chains/sacc
