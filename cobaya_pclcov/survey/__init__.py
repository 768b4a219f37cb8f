"""Tracers, masks and bands: all that is known without a cosmology."""
