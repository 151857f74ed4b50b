"""Objectives that bring their manifold.

Each is callable as ``problem(x) -> (value, subgradient)``, has a ``manifold``, keeps a copy of its
data, and pickles. Four are from the paper: they are compiled, and ``random`` draws its instances.
The others are sums of terms.
"""

from rqnbm.problems._box import BoundingBox
from rqnbm.problems._median import GeometricMedian
from rqnbm.problems._packing import Packing
from rqnbm.problems._rayleigh import MaxRayleigh
from rqnbm.problems._rotation_averaging import RotationAveraging
from rqnbm.problems._sparse_pca import SparsePCA
from rqnbm.problems._sparse_vector import SparseVector
from rqnbm.problems._total_variation import TotalVariation

__all__ = [
    "BoundingBox",
    "GeometricMedian",
    "MaxRayleigh",
    "Packing",
    "RotationAveraging",
    "SparsePCA",
    "SparseVector",
    "TotalVariation",
]
