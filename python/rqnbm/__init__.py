"""Nonsmooth, nonconvex minimisation on Riemannian manifolds."""

from importlib import import_module as _import_module

from rqnbm import manifolds, plot, problems, terms
from rqnbm._applications.bounding_box import oriented_bounding_box
from rqnbm._applications.geometric_median import geometric_median
from rqnbm._base.result import Result, Status
from rqnbm._base.version import __version__ as __version__
from rqnbm._diagnostics.check_manifold import check_manifold
from rqnbm._diagnostics.check_subgradient import check_subgradient
from rqnbm._driver.minimize import minimize
from rqnbm._interop.scipy import scipy_method
from rqnbm._moved import alias_moved_modules as _alias_moved_modules
from rqnbm._parallel.chunked import ChunkedSum
from rqnbm._parallel.multistart import multistart
from rqnbm._solvers.primal_dual import PrimalDual
from rqnbm._solvers.rivals.eps_subgradient import EpsSubgradient
from rqnbm._solvers.rivals.gradient_sampling import GradientSampling
from rqnbm._solvers.rivals.rpbm import RPBM
from rqnbm._solvers.rivals.subgradient import Subgradient
from rqnbm._solvers.settings import MRQNBM, RQNBM

_alias_moved_modules()

__all__ = [
    "MRQNBM",
    "RPBM",
    "RQNBM",
    "ChunkedSum",
    "EpsSubgradient",
    "GradientSampling",
    "PrimalDual",
    "Result",
    "Status",
    "Subgradient",
    "check_manifold",
    "check_subgradient",
    "geometric_median",
    "manifolds",
    "minimize",
    "multistart",
    "oriented_bounding_box",
    "plot",
    "problems",
    "scipy_method",
    "terms",
]


def __getattr__(name: str) -> object:
    if name == "pymanopt":  # it subclasses pymanopt's optimizer, so it cannot load without it
        return _import_module("rqnbm.pymanopt")
    raise AttributeError(f"module 'rqnbm' has no attribute {name!r}")
