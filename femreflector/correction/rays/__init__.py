"""The faces, optimised for the rays of a real source. correction.py has the steps."""
