# Evaluates the posterior on a regular grid, and writes the cells as weighted samples.

# Per parameter: one number, or {omegam: 100, sigma8: 50}.
points: 50
# auto (find the peak, then go out until the posterior is negligible), prior, or
# {omegam: [0.3, 0.33]}, with auto for the parameters that are not listed.
range: auto
# How far `auto` goes, in standard deviations of a Gaussian of the same drop in log-posterior.
sigmas: 5
# Of the search for the peak, and of the order in which samples are written.
seed: null
# Tells GetDist that the samples are no Markov chain. Leave it.
sampler_type: uncorrelated
