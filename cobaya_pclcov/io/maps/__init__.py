"""Masks and maps, in every format."""
