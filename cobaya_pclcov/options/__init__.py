"""YAML in, frozen dataclasses out. Nothing here opens a data file."""
