"""The report of the checks."""
