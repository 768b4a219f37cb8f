"""Stored bandpowers: SACC files and simulation sets."""
