"""How SACC names our tracers and spectra, and the marks that we leave in our own files."""

FORMAT = 1
FORMAT_KEY = "pclcov_format"
N_SIMS_KEY = "pclcov_n_sims"
BEAMS_KEY = "pclcov_beams_in_windows"
WINDOWS_KEY = "pclcov_windows"
TERMS_KEY = "pclcov_non_gaussian"
BLINDED_KEY = "pclcov_blinded"
E_WINDOW_TAG = "e_window_ind"
"""For a B-mode point: the column of its window that gives its response to the E-mode spectrum."""

QUANTITIES = {
    "density": "galaxy_density",
    "shear": "galaxy_shear",
    "convergence": "galaxy_convergence",
    "cmb_lensing": "cmb_convergence",
}
UNMODELLED = ("cluster_", "cmb_temperature", "cmb_polarization", "cmb_tSZ", "cmb_kSZ")
"""How the names of the other standard quantities begin."""

LONG_NAMES = {
    ("density", "density"): "galaxy_density_cl",
    ("shear", "density"): "galaxy_shearDensity_cl",
    ("shear", "shear"): "galaxy_shear_cl",
    ("convergence", "convergence"): "galaxy_convergence_cl",
    ("convergence", "density"): "galaxy_convergenceDensity_cl",
    ("shear", "convergence"): "galaxy_shearConvergence_cl",
    ("cmb_lensing", "convergence"): "cmbGalaxy_convergence_cl",
    ("cmb_lensing", "cmb_lensing"): "cmb_convergence_cl",
    ("cmb_lensing", "density"): "cmbGalaxy_convergenceDensity_cl",
    ("cmb_lensing", "shear"): "cmbGalaxy_convergenceShear_cl",
}
"""By the types of the tracers, in the order in which we write them. E and B letters follow."""
