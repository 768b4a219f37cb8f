# Measure bandpowers from maps, and fit them.
# To make maps to try it on:
#
#   pclcov example quickstart && pclcov simulate quickstart.yaml -n 1 --save-maps maps
#   cobaya-run maps.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    path: maps  # the folder of the files below
    data: maps
    bandpowers: {lmin: 2, width: 24}
    tracers:
      g1:
        type: density
        map: g1_map.fits  # the overdensity, not multiplied by the mask
        mask: g1_mask.fits
        nz: {mean: 0.75, sigma: 0.13}  # or a table: {file: nz.csv, column: bin1}
        bias: 1.0
        # The simulated maps have the same noise in every pixel. Under a mask of galaxy counts,
        # shear weights or completeness, give the total instead: n_galaxies: 3.0e8
        number_density: 7.5
        pixel_window: false  # true for maps binned from a catalogue
        # templates: [dust.fits, seeing_*.fits]  # contaminants to deproject
      s1:
        type: shear
        map: [s1_map_e1.fits, s1_map_e2.fits]
        flip_e1: false  # many catalogues need one flip to reach HEALPix's Q and U
        mask: s1_mask.fits
        nz: {mean: 0.95, sigma: 0.13}
        number_density: 7.5  # likewise n_galaxies; or noise_variance, a map
        sigma_e: 0.28
    scale_cuts: {lmin: 50, lmax: 512}
    covariance: {non_gaussian: false}  # the simulated maps are Gaussian; true for real ones
    fiducial: {omegam: 0.315, sigma8: 0.8402}

params:
  omegam: {prior: {min: 0.2, max: 0.5}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.65, max: 1.05}, latex: \sigma_8}
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 50}

output: chains/maps
