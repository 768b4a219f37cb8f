# KiDS-1000 cosmic shear: the pseudo-Cl of Troester et al. 2022 (arXiv:2109.04458), as released.
#
# Get the eight files from https://github.com/tilmantroester/KiDS-1000xtSZ (MIT licence), put them
# unchanged into one folder, kids1000, and cite that paper if you use them:
#
#   git clone --depth 1 https://github.com/tilmantroester/KiDS-1000xtSZ release && mkdir kids1000
#   L=release/results/measurements/shear_KiDS1000_shear_KiDS1000/likelihood
#   T=release/data/xcorr/theory_predictions/cov_theory_predictions_run1_hmx_nz128_beam10
#   cp $L/data/Cl_EE_shear_KiDS1000_gal.txt $L/cov/covariance_total_SSC_mask_EEEE.txt kids1000
#   cp release/data/xcorr/bin_operator_log_n_bin_12_ell_51-2952.txt kids1000
#   cp $T/data/load_source_nz/K1000_*_TOMO?_Nz.asc kids1000
#
#   cobaya-run kids1000.yaml      or: mpiexec -n 2 cobaya-run kids1000.yaml
#   pclcov fit kids1000.yaml && pclcov summary kids1000.yaml

theory:
  cobaya_pclcov.CCL:
    matter_power_spectrum: camb
    mass_split: single
    camb: {halofit_version: mead2020_feedback, kmax: 20}

likelihood:
  cobaya_pclcov.PseudoCl:
    path: kids1000  # the folder of the files below
    data:
      - file: Cl_EE_shear_KiDS1000_gal.txt  # l, then one column for each pair
        pairs: [[kids1, kids1],
                [kids2, kids1], [kids2, kids2],
                [kids3, kids1], [kids3, kids2], [kids3, kids3],
                [kids4, kids1], [kids4, kids2], [kids4, kids3], [kids4, kids4],
                [kids5, kids1], [kids5, kids2], [kids5, kids3], [kids5, kids4], [kids5, kids5]]
        # The release's binning, which stands in for the windows of its masks.
        windows: bin_operator_log_n_bin_12_ell_51-2952.txt
    # It includes the uncertainty of the shear's calibration m, which is therefore not sampled.
    covariance: {method: file, file: covariance_total_SSC_mask_EEEE.txt}
    scale_cuts: {lmin: 100, lmax: 1500}
    tracers:
      kids1:
        type: shear
        nz: K1000_NS_V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_DIRcols_Fid_blindC_TOMO1_Nz.asc
      kids2:
        type: shear
        nz: K1000_NS_V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_DIRcols_Fid_blindC_TOMO2_Nz.asc
      kids3:
        type: shear
        nz: K1000_NS_V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_DIRcols_Fid_blindC_TOMO3_Nz.asc
      kids4:
        type: shear
        nz: K1000_NS_V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_DIRcols_Fid_blindC_TOMO4_Nz.asc
      kids5:
        type: shear
        nz: K1000_NS_V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_DIRcols_Fid_blindC_TOMO5_Nz.asc

params:
  S8: {prior: {min: 0.1, max: 1.3}, latex: S_8}
  omch2: {prior: {min: 0.051, max: 0.255}, latex: '\omega_\mathrm{c}'}
  ombh2: {prior: {min: 0.019, max: 0.026}, latex: '\omega_\mathrm{b}'}
  H0: {prior: {min: 64, max: 82}, latex: H_0}
  ns: {prior: {min: 0.84, max: 1.1}, latex: 'n_\mathrm{s}'}
  mnu: 0.06
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, latex: '\log_{10} T_\mathrm{AGN}'}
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
