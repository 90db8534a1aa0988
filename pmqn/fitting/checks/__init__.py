"""Checks of a fit, one per file."""
