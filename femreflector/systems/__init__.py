"""Optical systems: how the light starts, and what it meets. No other folder knows their kinds."""
