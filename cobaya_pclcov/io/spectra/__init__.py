"""Stored bandpowers: SACC files, plain tables and simulation sets."""
