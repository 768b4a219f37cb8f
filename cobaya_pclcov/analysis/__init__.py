"""The fiducial model, windows, covariance and data vector of a survey."""
