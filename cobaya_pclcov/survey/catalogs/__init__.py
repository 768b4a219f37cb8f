"""The tracers that are catalogues: their rows, and the fields that those make."""
