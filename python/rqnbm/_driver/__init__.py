"""The entry point, the run that steps a solver, and its observers."""
