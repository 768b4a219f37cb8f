"""Tests of a fit, from best fits: splits of the data, refits, and their p-values."""
