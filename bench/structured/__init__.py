"""Sums of terms, each beside the algorithm that its field uses."""
