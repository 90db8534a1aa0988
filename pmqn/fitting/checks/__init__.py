"""Checks of a fit, each of which gives its findings as plain sentences, or None if it cannot run."""
