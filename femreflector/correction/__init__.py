"""Designs for the real source and the real faces, built on the solver's ideal one."""
