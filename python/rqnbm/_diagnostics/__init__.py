"""Checks of what users write: subgradients and manifolds."""
