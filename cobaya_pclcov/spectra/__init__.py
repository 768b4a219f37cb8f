"""From cosmological parameters to tables, and from tables and tracers to angular spectra."""
