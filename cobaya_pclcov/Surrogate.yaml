# Samples a polynomial that stands in for the posterior, and weights the samples by the true one.
# It needs no ref, proposal or covmat, and also gives the evidence.

# The effective samples that every parameter must have.
samples: 1000
# Climbs in search of peaks. Default: 160 over the number of parameters, but from 2 to 64.
starts: null
# Default: 0.
seed: null
# Tells GetDist that the samples are no Markov chain. Leave it.
sampler_type: uncorrelated
