# From catalogues of lenses and sources to a posterior, without pixels.
# To make catalogues to try it on:
#
#   pclcov example mock && pclcov simulate mock.yaml --save-catalogs mock
#   cobaya-run catalog.yaml

theory:
  cobaya_pclcov.CCL:

likelihood:
  cobaya_pclcov.PseudoCl:
    path: mock  # the folder of the files below: FITS, HDF5, Parquet or text
    data: maps  # measure the bandpowers
    lmax: 511
    bandpowers: {lmin: 2, width: 30}
    tracers:
      # Neither needs a mask or a noise level: both come from the catalogues.
      g1:
        type: density
        catalog: {file: g1_catalog.fits, ra: RA, dec: DEC}
        randoms: {file: g1_randoms.fits, ra: RA, dec: DEC}  # or a `mask`
        nz: {column: Z}  # its histogram; or a calibrated table, {file: nz.csv, column: bin1}
        bias: 1.0
        rsd: false  # the mock has none; for real data true, with non_limber: true
      s1:
        type: shear
        catalog:
          file: s1_catalog.fits
          ra: RA
          dec: DEC
          weight: WEIGHT
          e1: E1
          e2: E2
          subtract_mean: true
          # select: {ZBIN: 2, FLAGS: 0, MAG: [18, 24.5]}  # values, or ranges
          # response: R  # a number, or a column whose mean is divided out
        flip_e1: false  # many catalogues need one flip to reach HEALPix's Q and U
        flip_e2: false
        nz: {column: Z}
    scale_cuts: {lmin: 100}
    covariance: {non_gaussian: false}  # the mock is Gaussian; true for real data
    fiducial: {omegam: 0.315, sigma8: 0.8402}
    # blind: {key: blind.key, shifts: {S8: 0.03, omegam: 0.03}}  # the key is in `path` too

params:
  omegam: {prior: {min: 0.15, max: 0.55}, latex: '\Omega_\mathrm{m}'}
  sigma8: {prior: {min: 0.6, max: 1.1}, latex: \sigma_8}
  S8: {latex: S_8}

sampler:
  cobaya_pclcov.GridScan: {points: 50}

output: chains/catalog
