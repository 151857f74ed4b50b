"""Whole jobs that are built on ``minimize``."""
