# Cosmology for cobaya_pclcov.PseudoCl, and distances for Cobaya's BAO, supernova and H0 likelihoods
# unless camb or classy is in the run. It has these parameters and defaults:
#   omegam 0.315 (neutrinos included) or omch2; omegab 0.045 or ombh2; sigma8 0.8402, As or S8;
#   H0 67, ns 0.96, mnu 0 (eV), w -1, wa 0, omk 0;
#   HMCode_logT_AGN, HMCode_A_baryon, HMCode_eta_baryon.
# The alternatives that are not given can be derived, and so can rdrag (Mpc).

# boltzmann_camb, boltzmann_class, eisenstein_hu, eisenstein_hu_nowiggles, bbks; or cobaya, which
# takes everything from the camb or classy in the same run, under that code's parameter names.
transfer_function: boltzmann_camb
# halofit, linear, or camb (HMcode).
# With `transfer_function: cobaya`, anything but linear means that code's non-linear spectrum.
matter_power_spectrum: halofit
# Interpolate CCL in up to ten parameters, wherever that has been checked against the likelihood's
# chi^2. auto (unless the transfer_function is cobaya), true or false.
interpolate: auto
# How mnu is shared among the neutrinos: equal, single, normal or inverted.
mass_split: equal
# For CAMB: kmax (by the scales fitted, at least 10 / Mpc), dark_energy_model (ppf),
# halofit_version, and the defaults of HMCode_logT_AGN, HMCode_A_baryon and HMCode_eta_baryon.
camb: null
# Evaluations per second, until Cobaya has measured it.
speed: 10
