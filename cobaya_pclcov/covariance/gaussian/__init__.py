"""The Gaussian covariance of the bandpowers, by each method (the paper's sections 2.3 and 2.4)."""
