# Cosmology for cobaya_pclcov.PseudoCl; flat, with these parameters and defaults:
#   omegam 0.315 (neutrinos included), sigma8 0.8402 or As, omegab 0.045, H0 67, ns 0.96,
#   mnu 0 (eV), w -1, wa 0. Derived on request: S8, and sigma8 when As is given.

# boltzmann_camb, boltzmann_class, eisenstein_hu, eisenstein_hu_nowiggles, bbks; or cobaya, which
# takes everything from the camb or classy in the same run, under that code's parameter names.
transfer_function: boltzmann_camb
# halofit, linear, or camb (HMcode, which reruns CAMB when the amplitude changes).
# With `transfer_function: cobaya`, anything but linear means that code's non-linear spectrum.
matter_power_spectrum: halofit
# Interpolate CCL over the prior, after checking the result against the likelihood's chi^2.
# auto (when up to three cosmological parameters vary), true or false.
interpolate: auto
# How mnu is shared among the neutrinos: equal, single, normal or inverted.
mass_split: equal
# For CAMB: kmax (by the scales fitted, at least 10 / Mpc), dark_energy_model (ppf), halofit_version, HMCode_logT_AGN,
# HMCode_A_baryon, HMCode_eta_baryon.
camb: null
# Evaluations per second, until Cobaya has measured it.
speed: 10
