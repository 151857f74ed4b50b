"""The user's problem, in the form that solvers take."""
