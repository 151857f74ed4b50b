"""The spaces to minimise over. Sizes are those of the array that holds a point."""

from rqnbm.manifolds._base import Manifold
from rqnbm.manifolds._custom import CustomManifold
from rqnbm.manifolds._euclidean import ComplexEuclidean, Euclidean, SkewSymmetric, Symmetric
from rqnbm.manifolds._fixed_rank import FixedRank
from rqnbm.manifolds._grassmann import ComplexGrassmann, Grassmann
from rqnbm.manifolds._hyperbolic import Hyperbolic
from rqnbm.manifolds._poincare import PoincareBall
from rqnbm.manifolds._positive import Positive, Simplex
from rqnbm.manifolds._power import Power
from rqnbm.manifolds._product import Product
from rqnbm.manifolds._psd import Elliptope, PSDFixedRank
from rqnbm.manifolds._spd import SPD, HermitianPD
from rqnbm.manifolds._sphere import ComplexCircle, ComplexSphere, Oblique, Sphere
from rqnbm.manifolds._stiefel import (
    ComplexStiefel,
    Orthogonal,
    SpecialOrthogonal,
    Stiefel,
    Unitary,
)

__all__ = [
    "SPD",
    "ComplexCircle",
    "ComplexEuclidean",
    "ComplexGrassmann",
    "ComplexSphere",
    "ComplexStiefel",
    "CustomManifold",
    "Elliptope",
    "Euclidean",
    "FixedRank",
    "Grassmann",
    "HermitianPD",
    "Hyperbolic",
    "Manifold",
    "Oblique",
    "Orthogonal",
    "PSDFixedRank",
    "PoincareBall",
    "Positive",
    "Power",
    "Product",
    "Simplex",
    "SkewSymmetric",
    "SpecialOrthogonal",
    "Sphere",
    "Stiefel",
    "Symmetric",
    "Unitary",
]
