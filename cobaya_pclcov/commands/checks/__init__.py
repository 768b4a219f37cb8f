"""The kinds of `pclcov check`, each from a run at its best fit to its findings."""
