"""From the options of a YAML file to a validated survey, and on to its data and covariance."""
