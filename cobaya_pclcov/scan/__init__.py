"""Posteriors on a regular grid: finding their extent, storing them and summarizing them."""
