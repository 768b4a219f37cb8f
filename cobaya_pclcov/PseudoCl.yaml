# Gaussian likelihood of pseudo-Cl bandpowers. Needs the theory cobaya_pclcov.CCL.
# Optional parameters: <tracer>_dz and _stretch; for a density, _bias, _magnification, _b2, _bs2,
# _bk2 and _shot; for shear, _m and _A_IA; and A_IA, eta_IA, A2_IA, eta2_IA and bias_TA.

# Folder for relative file names. Default: the working directory.
path: null
# HEALPix resolution. Default: the lowest of the masks (512 for built-in ones).
nside: null
# Of the transforms. Default: 3 nside - 1, or the Nyquist frequency of an image. Catalogues need it.
lmax: null
# Jacobi iterations in the transforms of masks. 0 is faster.
mask_iterations: 3
# equatorial, galactic or ecliptic. With it, inputs in different systems are rotated into one.
frame: null
# {lmin: 2, width: 30}, {lmin: 20, count: 15, spacing: log} (either may have an lmax), or
# {edges: [2, 30, 60]}. Bands are [edge, next edge).
bandpowers: null
# By name. A file is a name, or {file: name, column: name or number from 0, hdu: extension}.
#   type: density, shear, convergence or cmb_lensing (default: the SACC file's)
#   mask: a file, or {survey: lsst, seed: 1}, or the flat {survey: hsc, seed: 1}
#   nz: a (z, n) file or {mean: 0.75, sigma: 0.13} (default: the SACC file's)
#   nz_modes: a (z, mode 1, mode 2, ...) file, in the units of the n(z). They are added to it,
#     times the parameters <tracer>_u1, <tracer>_u2, ...
#   bias, magnification (s; 0.4 has no effect): a number or a (z, value) file
#   rsd (false): redshift-space distortions of a density; use it with non_limber
#   z_source: for cmb_lensing (1100)
#   noise, one of: n_galaxies (spread in proportion to the mask) or number_density (uniform, per
#     arcmin^2), each with sigma_e per component for shear and convergence;
#     noise (N_l), coupled_noise (default: the SACC file's n_ell_coupled), noise_variance (a map)
#   catalog, in place of map and noise: {file: name, ra: RA, dec: DEC, weight: W}, for shear with
#     e1, e2, subtract_mean and response; select chooses rows by a value, a range or a set:
#     {BIN: 2, Z: [0.2, 0.4], FIELD: {in: [W1, W3]}}.
#     A column may be an element, "FLUX[2]", or arithmetic, (E1 - C1) / (1 + M). join lists files
#     with further columns of the same rows, each a name or {file, hdu, rename: {OLD: NEW}}.
#     A density needs randoms (likewise) or a mask. nz may then be {column: Z, response: R}.
#   map: a file (for spin 0 also of a_lm), or [e1, e2]; flip_e1, flip_e2
#   masked (false): true if that map is already times the mask
#   templates: a list of such maps, to deproject; for a catalogue also {columns: [PSF_E1, PSF_E2]},
#     of its shapes or of its randoms
#   shear_axes: for flat maps, whether e1 and e2 follow the pixels (default) or the sky
#   pixel_window (false), beam (FWHM in arcmin, an (l, b) file, or sacc): these smooth the signal
tracers: null
# The cross-spectrum of the noise of two maps, as a number or an (l, N) file:
# [{tracers: [k, k2], noise: cross.txt}]. Catalogues need none: rows in common are found.
shared_noise: null
# all, or pairs: [[g1, g1], [g1, s1]]
spectra: all
# true adds 0B, EB, BE and BB.
b_modes: false
# On each band's effective l, ends included. A pair's own limits replace the overall ones:
# {lmin: 30, lmax: 1024, pairs: [{tracers: [g1, g1], lmax: 300}]}
# kmax, in 1/Mpc, cuts the pairs with a density tracer, at the fiducial distance to its mean z.
scale_cuts: null
# Of the model's bandpowers: first all factors, then all sums. Each is a number or an (l, value) file.
# [{tracers: [g1, k], factor: norm.txt}, {tracers: [s1, s1], add: psf.txt, amplitude: alpha}]
#   amplitude: a nuisance parameter that multiplies `add`
#   component: such as BB (default: a factor scales all of them, and a sum goes to the E modes)
corrections: null
# Values of the sampled parameters for the covariance and mock data: {omegam: 0.315, sigma8: 0.84}
fiducial: null
# Nuisance parameters to integrate over, by the Laplace approximation, instead of sampling them:
# {A_IA: {mean: 0}, s1_dz: {mean: 0, sigma: 0.01}}. Without sigma the prior is flat.
marginalize: null
# fiducial, noisy (fiducial plus a draw from the covariance), maps (also catalogues), a SACC file,
# or tables: [{file: cls.txt, pairs: [[g1, g1], [g1, s1]], windows: [auto.txt, cross.txt]}]
#   file: l, then one column for each of `pairs`; or choose them with columns and x_column; hdu
#   windows: a matrix of bands by l from 0, or its transpose; one for all pairs or one for each
#   scaling: cl (default), or dl for l (l + 1) C_l / 2 pi
#   component: such as BB, EB or 0B, for all pairs or for each (default: the E modes)
data: fiducial
# Of `data: noisy`.
seed: 0
# Shifts the data's cosmology by hidden amounts, each within +/- these, that are drawn from the
# content of a file: {key: blind.key, shifts: {S8: 0.05, omegam: 0.03}}. Removing it unblinds.
blind: null
#   method: auto (the corrected formula, with probes where it is off), exact, corrected, inka, nka,
#     spin0, knox, simulations or file
#   file: SACC, a matrix, a stack of data vectors or a simulation set (default: the SACC data's).
#     For tables, a matrix runs by table, pair and row, in their units.
#   non_gaussian: true, or a list of ssc (super-sample) and connected
#   halo_model: for those, by CCL's names: {mass_function: Tinker10, halo_bias: Tinker10,
#     concentration: Duffy08, mass_def: 200m}
#   add: a matrix to add
#   correction: auto (Hartlap for a simulated covariance), hartlap, sellentin_heavens or none
#   n_sims: how many simulations to run, or how many made the file
#   tolerance (0.01): for auto and exact, the error allowed on each sigma
#   exact_lmax: for exact, the l from which the corrected formula takes over
#   seed (0): of the probes and the simulations
covariance:
  method: auto
#   folder: of the simulation set (default: one under pclcov_simulations/)
#   contaminants: true, or {large_scale: 100, small_scale: 100} templates to add and deproject
simulations: null
# Of bandpowers from masks: pixel, which predict the estimator's mean, or namaster, as that code's.
windows: pixel
# true if the windows that come with the data hold the tracers' beams and pixel windows.
windows_include_beams: false
# {lmax: 200}, or true for that: up to which l to go beyond Limber's approximation.
non_limber: null
# The redshift at which intrinsic alignments have the amplitudes A_IA and A2_IA.
ia_pivot: 0.62
# Per process. Default: all cores, shared among the MPI ranks of a machine.
threads: null
# Evaluations per second, until Cobaya has measured it.
speed: 500
