"""Scalar diffraction, from the source by way of both faces to any plane along the beam."""
