"""Bounds and constraints, beside the SLSQP and L-BFGS-B of SciPy."""
