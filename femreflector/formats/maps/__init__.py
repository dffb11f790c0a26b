"""Measured height maps of a face, as instruments and spreadsheets save them."""
