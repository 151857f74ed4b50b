"""Objectives that bring their manifold.

The paper's four are compiled, and ``random`` draws its instances. The others are sums of terms.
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
