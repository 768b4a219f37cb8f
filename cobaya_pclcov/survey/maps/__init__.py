"""The tracers that are maps: their masks, pixels, signs and noise."""
