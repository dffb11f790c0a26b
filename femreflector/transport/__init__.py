"""Optimal transport between two densities, by the same solver and with no optics."""
