"""Exact forms of a face: an asphere, a polynomial, or the profile of a round freeform."""
